"""A matrix with its subjects and settings, and the two ways to read it: some CpGs, or a pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed._progress import Progress, silent
from omicsmed.schemas.study import Method
from omicsmed.stats.arrays import Columns, HeldScores, Mediators
from omicsmed.stats.kernels.lanes import TILE
from omicsmed.stats.plan import Plan
from omicsmed.stats.scan import Scan, ScanJob, scan_range
from omicsmed.stats.scores import ANALYSED, MISSING, Standardizer
from omicsmed.stats.subjects import Subjects

# Scans every CpG, given their tie-break ranks and which are excluded, here or on a cluster.
Scanner = Callable[[ScanJob, Columns, Flags], list[Scan]]


@dataclass(frozen=True)
class Problem:
    """A matrix, the subjects' rows in it, and the settings."""

    mediators: Mediators
    rows: Ints
    labels: pd.Index  # of the CpGs
    tie_rank: Columns  # for each CpG: the lower wins a tie
    excluded: Flags  # for each CpG
    subjects: Subjects
    method: Method
    threads: int

    def scores(self, cpgs: Columns) -> Floats:
        """The standardized values of some columns, CpGs x subjects."""
        ascending, places = np.unique(cpgs.astype(np.int64), return_inverse=True)
        if isinstance(self.mediators, HeldScores):
            values = self.mediators.read_columns(ascending).T
        else:
            values = self._standardize(ascending)
        return values if np.array_equal(ascending, cpgs) else values[places]

    def with_scores_held(self, analysed: Flags) -> Self:
        """The same problem with its `analysed` CpGs ranked once, and held in memory."""
        n = len(self.rows)
        held = np.zeros((n, len(analysed)))
        held[:, analysed] = self.scores(np.flatnonzero(analysed)).T
        return replace(self, mediators=HeldScores(held), rows=np.arange(n), excluded=~analysed)

    def scan(
        self, job: ScanJob, tie_rank: Columns, excluded: Flags, progress: Progress = silent
    ) -> list[Scan]:
        """The `Scanner` of this machine. Its arguments are those of `scan_range`."""
        return scan_range(
            job, self.mediators, tie_rank, excluded, threads=self.threads, progress=progress
        )

    def run(self, plans: Sequence[Plan], scanner: Scanner | None = None) -> list[Scan]:
        """Carry out some plans in one pass. `scanner` replaces the scan on this machine."""
        job = ScanJob(tuple(plans), self.subjects.exposure, self.method, self.rows)
        scans = (scanner or self.scan)(job, self.tie_rank, self.excluded)
        if not scans[0].analysed.any():
            dropped = scans[0].dropped
            raise InputError(
                f"No CpG is left to analyse: {dropped['excluded']} are excluded, "
                f"{dropped['missing']} miss too many values and {dropped['constant']} are "
                f"constant. Loosen the filters, such as {setting('max_missing')}."
            )
        # A CpG's status is the same under every plan, so one copy is kept.
        return [replace(scan, status=scans[0].status) for scan in scans]

    def _standardize(self, ascending: Ints) -> Floats:
        standardizer = Standardizer(self.subjects.exposure, self.method)
        scores = np.empty((len(ascending), len(self.rows)))
        for start in range(0, len(ascending), TILE):
            cpgs = ascending[start : start + TILE]
            status, _ = standardizer.load(self.mediators.read_columns(cpgs)[self.rows])
            for k in np.flatnonzero(status != ANALYSED):
                why = (
                    "misses more values than max_missing" if status[k] == MISSING else "is constant"
                )
                raise InputError(
                    f"CpG {self.labels[cpgs[k]]} {why} in these samples. Choose another."
                )
            scores[start : start + TILE] = standardizer.tile.T[: len(cpgs)]
        return scores
