"""A user's own samples and CpGs, and the scenarios that shuffle their outcomes."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed._progress import Progress
from omicsmed.analysis.dataset import Matrix, Provenance
from omicsmed.cohort import Cohort
from omicsmed.io.store.reader import Store
from omicsmed.io.tables.annotation import id_index
from omicsmed.io.tables.clinical import table_from_frame
from omicsmed.pipeline.inputs import digest, fetch
from omicsmed.pipeline.load import Clinical, load, read_metadata
from omicsmed.pipeline.stores import ingest
from omicsmed.schemas.study import Study
from omicsmed.simulate.generator import SimulatedCohort
from omicsmed.simulate.scenarios import PERMUTED, PERMUTED_WITHIN
from omicsmed.stats.subjects import Survival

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
    checksum: str  # of everything that is analysed

    @classmethod
    def of(cls, study: Study, progress: Progress) -> Self:
        """Read the study's files."""
        if study.regions:
            raise InputError(f"A simulation analyses single CpGs. Leave out {setting('regions')}.")
        inputs = fetch(study, progress=progress)
        clinical = Clinical.of_files(study, inputs.paths)
        if study.exposure == STAND_INS["exposure"]:
            stand_ins = _stand_ins(pd.Index(clinical.sample_ids))
            drawn = table_from_frame(stand_ins, Path("the drawn columns"))
            clinical = replace(clinical, tables=[*clinical.tables, drawn])
        metadata = read_metadata(study, clinical, inputs.paths, progress)
        path = ingest(study, inputs, progress)
        with Store(path) as store:
            dataset = load(metadata, store, Provenance())
        cohort, rows = dataset.cohort, dataset.rows
        columns = np.flatnonzero(~dataset.matrix.excluded)
        # Stored ledgers have this checksum, with a place each for a time, an event and a value.
        outcome = cohort.outcome
        places = (*outcome, None) if isinstance(outcome, Survival) else (None, None, outcome.values)
        known = [rows, *places, cohort.exposure, cohort.design]
        checksums = [file.sha256 for file in inputs.files if file.role == "methylation"] + [
            hashlib.sha256(np.asarray(one, np.float64).tobytes()).hexdigest()
            for one in (*known, columns)
        ]
        filters = study.model_dump(include=_FILTERS)
        return cls(path, cohort, rows, columns, filters, digest(checksums))

    @contextmanager
    def matrix(self) -> Iterator[Matrix]:
        """Open the store."""
        with Store(self.store) as store:
            excluded = np.ones(store.n_cpgs, bool)
            excluded[self.columns] = False
            yield replace(Matrix.of_array(store, id_index(store.cpg_ids)), excluded=excluded)


def _stand_ins(ids: pd.Index) -> pd.DataFrame:
    coin, outcome = np.random.default_rng(0).random((2, len(ids)))
    columns = {STAND_INS["exposure"]: (coin < 0.5).astype(int), STAND_INS["outcome"]: outcome}
    return pd.DataFrame(columns, ids)


@dataclass(frozen=True)
class Permuted:
    """Draws the real cohort with its outcomes shuffled, so that nothing mediates."""

    data: RealData
    question: dict[str, Any]  # the study's settings that are in its own columns' terms
    within_groups: bool  # whether an outcome stays in its exposure group

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides its cohorts."""
        return {
            "name": PERMUTED_WITHIN if self.within_groups else PERMUTED,
            "n": len(self.data.rows),
            "p": len(self.data.columns),
            "checksum": digest([self.data.checksum, self.question]),
        }

    @property
    def settings(self) -> dict[str, Any]:
        """What its cohorts are analysed with, beside the estimator's settings."""
        return self.data.filters | self.question

    @contextmanager
    def draw(self, seeds: np.random.SeedSequence) -> Iterator[SimulatedCohort]:
        """Give each sample the outcome of another."""
        cohort, rows = self.data.cohort, self.data.rows
        generator = np.random.default_rng(seeds)
        groups = cohort.exposure if self.within_groups else np.zeros(len(rows))
        order = np.arange(len(rows))
        for group in np.unique(groups):
            order[groups == group] = generator.permutation(order[groups == group])
        if isinstance(cohort.outcome, Survival):
            outcome, event = cohort.outcome.time[order], cohort.outcome.event[order]
        else:
            outcome, event = cohort.outcome.values[order], None
        with self.data.matrix() as matrix:
            yield SimulatedCohort(matrix, rows, outcome, event, cohort.exposure, cohort.design)
