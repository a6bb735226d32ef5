"""The steps of a run. The command calls them in turn, and a flow makes a task of each."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from omicsmed._memory import give_back_memory
from omicsmed._progress import Progress, silent
from omicsmed.analysis.core import analyse
from omicsmed.analysis.matrix import Matrix
from omicsmed.analysis.participants import Participants
from omicsmed.analysis.quality import unusable_samples
from omicsmed.analysis.result import MediationResult, Remarks
from omicsmed.io.cache.files import atomic_write
from omicsmed.io.store.reader import Store
from omicsmed.io.tables.annotation import annotation_from_frame, read_annotation
from omicsmed.io.tables.exclusions import read_exclusions
from omicsmed.pipeline import cluster, stores
from omicsmed.pipeline.cohorts import read_cohort
from omicsmed.pipeline.inputs import Inputs
from omicsmed.pipeline.outputs import load_result, write_json, write_tables
from omicsmed.pipeline.publish import publish
from omicsmed.pipeline.work import Work
from omicsmed.schemas.result import InputFile, Result
from omicsmed.schemas.settings import FILE_SETTINGS
from omicsmed.schemas.study import Study


class Steps:
    """One study's way from local files to published results.

    A step that failed may be called again. Where an earlier try finished the outputs, all steps
    but `publish` have nothing to do.
    """

    def __init__(
        self, study: Study, inputs: Inputs, work: Work, progress: Progress = silent
    ) -> None:
        self.study, self.inputs, self.work, self.progress = study, inputs, work, progress
        self._resumed = work.finished.exists()

    def validate(self) -> None:
        """Read the tables and choose the samples, so that faults show before any long step."""
        if self._resumed:
            return
        if self.study.dask_scheduler:
            with cluster.connected(self.study.dask_scheduler):
                self.progress("Reached the Dask scheduler", None)
        self.progress("Choosing the samples", None)
        self._people = self._participants({})
        self._exclusions = {path: read_exclusions(path) for path in self.inputs.paths("exclude")}
        self._annotation = self._read_annotation()

    def ingest(self) -> None:
        """Make the matrix's store, unless the cache has it."""
        if not self._resumed:
            self._store = stores.ingest(self.study, self.inputs, self.progress)

    def analyse(self) -> None:
        """Run the analysis on the store."""
        study = self.study
        if self._resumed:
            self.progress("Reusing the finished analysis", 1.0)
            remarks = Remarks(*json.loads(self.work.remarks.read_bytes()))
            self.result = load_result(self.work.outputs, remarks)
            return
        with Store(self._store) as store:
            if unusable := unusable_samples(store, study.max_sample_missing):
                self._people = self._participants(unusable)
            matrix = self._annotated(store)
            give_back_memory()
            scanner = None
            if study.dask_scheduler:
                scanner = partial(
                    cluster.scan_on_cluster, study.dask_scheduler, store, progress=self.progress
                )
            self.result = analyse(
                matrix,
                self._people.located_in(store.sample_ids),
                study,
                scanner=scanner,
                threads=study.threads,
                progress=self.progress,
            )
        for file in self.inputs.files:
            file.require_unchanged()
        self._add_provenance(self.result.record)

    def report(self) -> None:
        """Write the tables, the figures and the page into the work folder."""
        from omicsmed.report.page import write_report

        if self._resumed:
            return
        self.progress("Writing the tables and the report", None)
        give_back_memory()
        with ThreadPoolExecutor(1) as pool:  # Arrow formats and compresses without Python's lock
            tables = pool.submit(write_tables, self.result, self.work.outputs)
            write_report(self.result, self.work.outputs)
            tables.result()
        with atomic_write(self.work.remarks) as partial_file:
            partial_file.write_text(json.dumps(self.result._remarks))
        write_json(self.work.finished, self.result.record)

    def publish(self, out: Path, *, force: bool = False) -> MediationResult:
        """Put the outputs in their folder."""
        publish(self.work.outputs, out, force=force, keep=[file.path for file in self.inputs.files])
        return self.result

    def _read_annotation(self) -> pd.DataFrame | None:
        for path in self.inputs.paths("annotation"):
            self.progress(f"Reading {path.name}", None)
            return read_annotation(path)
        return None

    def _annotated(self, store: Store) -> Matrix:
        """Let go of the annotation, which can be large. A second try reads it again."""
        annotation = self._read_annotation() if self._annotation is None else self._annotation
        self._annotation = None
        if annotation is None:
            annotation = annotation_from_frame(store.var(), store.cpg_ids)
        return Matrix.of(store, annotation, self._exclusions)

    def _participants(self, unusable: dict[str, tuple[str, str]]) -> Participants:
        matrices, tables = self.inputs.paths("methylation"), self.inputs.paths("clinical")
        cohort = read_cohort(self.study, matrices, tables, unusable=unusable)
        return Participants.of_cohort(cohort, self.study)

    def _add_provenance(self, record: Result) -> None:
        files = self.inputs.files
        names: dict[str, object] = {}
        for role in FILE_SETTINGS:
            given = [file.name for file in files if file.role == role]
            is_list = isinstance(getattr(self.study, role), list)
            names[role] = given if is_list else next(iter(given), None)
        record.title = self.study.name or record.title
        record.settings = record.settings | names
        record.inputs = [
            InputFile(role=file.role, name=file.name, sha256=file.sha256, bytes=file.size)
            for file in files
        ]
        record.fingerprint = self.inputs.fingerprint
