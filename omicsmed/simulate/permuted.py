"""A real cohort with its outcomes shuffled: real CpGs, exposure and covariates, no mediation."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from omicsmed._progress import Progress, silent
from omicsmed.cohort import Cohort
from omicsmed.io.store.reader import Store
from omicsmed.pipeline.cohorts import read_cohort
from omicsmed.pipeline.inputs import fetch
from omicsmed.pipeline.stores import ingest
from omicsmed.schemas.study import Study
from omicsmed.simulate.cohorts import Draw
from omicsmed.simulate.scenarios import PERMUTED


@dataclass(frozen=True)
class Permuted:
    """The samples to analyse, and the store that holds their CpGs."""

    store: Path
    cohort: Cohort
    p: int
    checksum: str  # of everything that is analysed
    name: str = PERMUTED

    @property
    def n(self) -> int:
        """The number of samples."""
        return len(self.cohort.time)

    @contextmanager
    def draw(self, seeds: np.random.SeedSequence) -> Iterator[Draw]:
        """Give each sample the time and event of another."""
        cohort, order = self.cohort, np.random.default_rng(seeds).permutation(self.n)
        covariates = cohort.design if cohort.design.shape[1] else None
        time, event, rows = cohort.time[order], cohort.event[order], cohort.rows.astype(np.int64)
        with Store(self.store) as store:
            yield Draw(store, rows, time, event, cohort.exposure, covariates)


def load_permuted(study: Study, progress: Progress = silent) -> Permuted:
    """Choose the samples and read the one matrix as an analysis of the study would."""
    inputs = fetch(study, progress=progress)
    cohort = read_cohort(study, inputs.paths("methylation"), inputs.paths("clinical"))
    path = ingest(study, inputs, progress)
    with Store(path) as store:
        p = store.n_cpgs
    (matrix,) = (file.sha256 for file in inputs.files if file.role == "methylation")
    columns = [cohort.rows, cohort.time, cohort.event, cohort.exposure, cohort.design]
    analysed = np.column_stack(columns).astype(np.float64).tobytes()
    return Permuted(path, cohort, p, hashlib.sha256(matrix.encode() + analysed).hexdigest())
