"""The validate step: choose and encode the samples, from the matrix's header alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed.cohort import Cohort, build_cohort
from omicsmed.io.files import cache_folder
from omicsmed.io.hub import download as hub
from omicsmed.io.ingest import is_h5ad, read_sample_ids
from omicsmed.io.matrix.h5ad import H5adMatrix
from omicsmed.io.matrix.header import read_header
from omicsmed.io.store.frames import read_columns
from omicsmed.io.store.h5ad import open_h5ad
from omicsmed.io.tables.annotation import read_annotation
from omicsmed.io.tables.clinical import read_clinical, table_from_frame
from omicsmed.io.tables.tsv import write_tsv
from omicsmed.pipeline.cluster import connected
from omicsmed.pipeline.inputs import Inputs, named_files
from omicsmed.pipeline.locate import is_remote, locate
from omicsmed.pipeline.stores import source_names
from omicsmed.pipeline.work import Work, save_model
from omicsmed.schemas.result import CohortSummary
from omicsmed.schemas.study import Study
from omicsmed.stats.response import build_response
from omicsmed.stats.train_sizes import train_counts


def validate(study: Study, inputs: Inputs, work: Work, progress: Progress = silent) -> None:
    """Build the cohort and read the annotation, so that their faults show before any long step."""
    if study.dask_scheduler and not work.analysed.exists():
        with connected(study.dask_scheduler):
            progress("Reached the Dask scheduler", None)
    if work.validated.exists():
        return
    progress("Choosing the samples", None)
    cohort = _cohort(study, inputs.paths("methylation"), inputs.paths("clinical"))
    for path in inputs.paths("annotation"):
        progress(f"Reading {path.name}", None)
        annotation = read_annotation(path)
        cohort.notes.extend(annotation.attrs["notes"])
        work.save("annotation", annotation.reset_index())
    outcome = {"time": cohort.time, "event": cohort.event, "exposure": cohort.exposure}
    work.save("samples", pd.DataFrame(outcome, index=cohort.ids))
    work.save("design", cohort.design.set_axis(cohort.ids))
    work.save("variables", cohort.variables.set_axis(cohort.ids))
    write_tsv(work.outputs / "attrition.tsv", cohort.attrition)
    for file in inputs.files:
        file.require_unchanged()
    save_model(work.validated, summarise(cohort))


def check(study: Study, progress: Progress = silent) -> Cohort:
    """Build the cohort without reading, or downloading, more of a matrix than its header."""
    paths: dict[str, list[Path]] = {"methylation": [], "clinical": []}
    for role, name in named_files(study):
        if role == "methylation" and is_remote(name):
            head = hub.fetch_head(name, cache_folder(study.cache_dir), offline=study.offline)
            # With a sample a line, the first lines do not name them all.
            if is_h5ad(head) or read_header(head).cpgs_in_rows:
                paths[role].append(head)
                continue
        if role in paths or not is_remote(name):
            path = locate(name, study.cache_dir, offline=study.offline, progress=progress)
            paths.get(role, []).append(path)
    return _cohort(study, paths["methylation"], paths["clinical"])


def summarise(cohort: Cohort) -> CohortSummary:
    """Describe a cohort without naming a sample."""
    return CohortSummary(
        n_in_matrix=len(cohort.ids) + len(cohort.attrition),
        left_out=cohort.attrition.groupby("reason")
        .size()
        .sort_values(ascending=False, kind="stable")
        .to_dict(),
        columns=cohort.columns,
        exposed_levels=cohort.exposed_levels,
        unexposed_levels=cohort.unexposed_levels,
        design_columns=list(cohort.design.columns),
        notes=cohort.notes,
        warnings=cohort.warnings,
    )


def _cohort(study: Study, matrices: Sequence[Path], clinical: Sequence[Path]) -> Cohort:
    sources: dict[str, str] = {}
    tables = [read_clinical(path) for path in clinical]
    for path, name in zip(matrices, source_names(matrices), strict=True):
        ids = read_sample_ids(path)
        if twice := next((sample for sample in ids if sample in sources), None):
            raise InputError(
                f"The sample {twice!r} is in both {sources[twice]} and {name}. "
                "Give matrices of different samples."
            )
        sources.update(dict.fromkeys(ids, name))
        if is_h5ad(path) and not (obs := _obs(path)).empty:
            tables.append(table_from_frame(obs.set_axis(ids), path))
    origins = list(sources.values()) if len(matrices) > 1 else None
    cohort = build_cohort(list(sources), tables, study, sources=origins)
    train_counts(study, len(cohort.ids), cohort.design.shape[1])
    build_response(cohort.time, cohort.event, study.horizon_quantile, study.horizon)
    return replace(cohort, notes=[note for table in tables for note in table.notes] + cohort.notes)


def _obs(path: Path) -> pd.DataFrame:
    with open_h5ad(path) as file:
        return read_columns(file["var" if H5adMatrix(path, file).cpgs_in_rows else "obs"])
