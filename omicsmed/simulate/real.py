"""A user's own samples and CpGs, and the scenario that shuffles their outcomes."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed._progress import Progress
from omicsmed.analysis.filters import filter_cpgs
from omicsmed.analysis.matrix import Matrix
from omicsmed.analysis.quality import unusable_samples
from omicsmed.cohort import Cohort
from omicsmed.io.matrix.sources import open_matrix
from omicsmed.io.store.reader import Store
from omicsmed.io.tables.annotation import annotation_from_frame, read_annotation
from omicsmed.io.tables.clinical import table_from_frame
from omicsmed.io.tables.exclusions import Exclusions, read_exclusions
from omicsmed.pipeline.cohorts import cohort_of
from omicsmed.pipeline.hints import hints_of
from omicsmed.pipeline.inputs import digest, fetch
from omicsmed.pipeline.stores import ingest
from omicsmed.schemas.study import Study
from omicsmed.simulate.cohorts import Draw
from omicsmed.simulate.scenarios import PERMUTED

# A cohort is chosen with an exposure and an outcome. These columns, which every sample has, stand
# in for those that will be drawn.
STAND_INS = {"exposure": "drawn exposure", "outcome": "drawn outcome"}
_FILTERS = {"assay", "drop_sex_chromosomes", "drop_non_cpg"}


@dataclass(frozen=True)
class RealData:
    """The samples and CpGs that an analysis of a study would take."""

    store: Path
    cohort: Cohort
    rows: Ints  # the cohort's, in the store
    columns: Ints  # of the CpGs that the filters leave
    filters: dict[str, Any]
    annotation: pd.DataFrame | None  # only if a filter needs it
    exclusions: Mapping[Path, Exclusions]
    checksum: str  # of everything that is analysed

    @classmethod
    def of(cls, study: Study, progress: Progress) -> Self:
        """Read the study's files."""
        inputs = fetch(study, progress=progress)
        hints = hints_of(study, inputs.paths("clinical"))
        tables = hints.tables()
        matrices = [open_matrix(path, hints) for path in inputs.paths("methylation")]
        if not (is_drawn := study.exposure == STAND_INS["exposure"]):
            cohort_of(study, matrices, tables)  # so that faults show before the long step
        path, annotation = ingest(study, inputs, progress), None
        exclusions = {file: read_exclusions(file) for file in inputs.paths("exclude")}
        with Store(path) as store:
            ids = pd.Index(store.sample_ids)
            if is_drawn:
                tables = [*tables, table_from_frame(_stand_ins(ids), Path("the drawn columns"))]
            unusable = unusable_samples(store, study.max_sample_missing)
            cohort = cohort_of(study, matrices, tables, unusable)
            if study.drop_sex_chromosomes and study.annotation:
                annotation = read_annotation(*inputs.paths("annotation"))
            elif study.drop_sex_chromosomes:
                annotation = annotation_from_frame(store.var(), store.cpg_ids)
            places = Matrix.of(store, annotation).places
            excluded = filter_cpgs(store.cpg_ids, places, exclusions, study).excluded
        rows, columns = ids.get_indexer(cohort.ids), np.flatnonzero(~excluded)
        known = [rows, cohort.time, cohort.event, cohort.outcome, cohort.exposure, cohort.design]
        checksums = [file.sha256 for file in inputs.files if file.role == "methylation"] + [
            hashlib.sha256(np.asarray(one, np.float64).tobytes()).hexdigest()
            for one in (*known, columns)
        ]
        filters = study.model_dump(include=_FILTERS)
        return cls(path, cohort, rows, columns, filters, annotation, exclusions, digest(checksums))

    @contextmanager
    def matrix(self) -> Iterator[Matrix]:
        """Open the store."""
        with Store(self.store) as store:
            yield Matrix.of(store, self.annotation, self.exclusions)


def _stand_ins(ids: pd.Index) -> pd.DataFrame:
    noise = np.random.default_rng(0).random((2, len(ids)))
    columns = {STAND_INS["exposure"]: 1 * (noise[0] < 0.5), STAND_INS["outcome"]: noise[1]}
    return pd.DataFrame(columns, ids)


@dataclass(frozen=True)
class Permuted:
    """Real CpGs, exposure and covariates, with the outcomes shuffled so that nothing mediates."""

    data: RealData
    question: dict[str, Any]  # the study's settings that are in its own columns' terms

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides its cohorts."""
        sizes = {"n": len(self.data.rows), "p": len(self.data.columns)}
        return {"name": PERMUTED, **sizes, "checksum": digest([self.data.checksum, self.question])}

    @property
    def settings(self) -> dict[str, Any]:
        """What its cohorts are analysed with, beside the estimator's settings."""
        return self.data.filters | self.question

    @contextmanager
    def draw(self, seeds: np.random.SeedSequence) -> Iterator[Draw]:
        """Give each sample the outcome of another."""
        cohort, rows = self.data.cohort, self.data.rows
        order = np.random.default_rng(seeds).permutation(len(rows))
        outcome = cohort.outcome if cohort.time is None else cohort.time
        assert outcome is not None
        event = None if cohort.event is None else cohort.event[order]
        with self.data.matrix() as matrix:
            yield Draw(matrix, rows, outcome[order], event, cohort.exposure, cohort.design)
