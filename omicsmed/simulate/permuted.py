"""A real cohort with its outcomes shuffled: real CpGs, exposure and covariates, no mediation."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from omicsmed._errors import InputError
from omicsmed.cohort import Cohort, build_cohort
from omicsmed.io.clinical import read_clinical, table_from_frame
from omicsmed.io.files import cache_folder, locked, sha256_of
from omicsmed.io.ingest import ingest
from omicsmed.io.store import Store, is_store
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


def load_permuted(study: Study) -> Permuted:
    """Read the study's one matrix and its clinical tables, which must be local files."""
    matrix, clinical = Path(study.methylation[0]), [Path(name) for name in study.clinical]
    for path in [matrix, *clinical]:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check its path.")
    checksum, path = sha256_of(matrix), matrix
    if not is_store(matrix):
        path = cache_folder(study.cache_dir) / "simulate" / f"{checksum}.h5ad"
        with locked(path):
            if not (path.exists() and is_store(path)):
                ingest(matrix, path, sha256=checksum, threads=study.threads)
    with Store(path) as store:
        tables = [read_clinical(one) for one in clinical] or [table_from_frame(store.obs(), matrix)]
        cohort, p = build_cohort(store.sample_ids, tables, study), store.n_cpgs
    columns = [cohort.rows, cohort.time, cohort.event, cohort.exposure, cohort.design]
    analysed = np.column_stack(columns).astype(np.float64).tobytes()
    return Permuted(path, cohort, p, hashlib.sha256(checksum.encode() + analysed).hexdigest())
