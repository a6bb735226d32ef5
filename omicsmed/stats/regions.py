"""Chains of neighbouring CpGs, and the mean of each region's scores.

docs/method.md: "Regions".
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from omicsmed._compiled import Floats, Ints, Singles
from omicsmed._progress import Progress
from omicsmed.schemas.study import Method
from omicsmed.stats.arrays import Mediators
from omicsmed.stats.kernels.lanes import TILE
from omicsmed.stats.scores import Standardizer
from omicsmed.stats.subjects import Subjects

# The chains of `auto`. Neighbours' methylation is correlated over some hundreds of bases, and the
# cap keeps a long island from hiding a change in one part of it.
MAX_GAP, FEWEST_CPGS, MOST_CPGS = 500, 3, 25

# The sums that are held at once, 128 MB of them: 44,000 regions of 754 subjects.
PANEL_CELLS = 2**25
_BATCH_CELLS = 2**20
# A mean is summed in whole multiples of this. Whole numbers add up exactly, so neither the threads
# nor the order of the CpGs can change it. 32 bits then hold a score of up to 512.
_UNIT = 2.0**-22


def chains(positions: Ints) -> tuple[Ints, Ints]:
    """Chain CpGs at ascending `positions`. Returns where each chain starts and stops among them.

    Neighbours are at most `MAX_GAP` apart. A chain of over `MOST_CPGS` is split at its widest gap,
    or at the most central of several, and one of under `FEWEST_CPGS` is left out.
    """
    gaps = np.diff(positions)
    edges = [0, *(np.flatnonzero(gaps > MAX_GAP) + 1).tolist(), len(positions)]
    pending, kept = list(pairwise(edges)), []
    while pending:
        start, stop = pending.pop()
        if stop - start < FEWEST_CPGS:
            continue
        inner = gaps[start : stop - 1]
        if stop - start <= MOST_CPGS or not inner.any():  # CpGs at one position have no gap
            kept.append((start, stop))
            continue
        cuts = start + 1 + np.flatnonzero(inner == inner.max())
        cut = int(cuts[np.abs(cuts - (start + stop) / 2).argmin()])
        pending += [(start, cut), (cut, stop)]
    starts, stops = np.array(sorted(kept), np.int64).reshape(-1, 2).T
    return starts, stops


@dataclass(frozen=True)
class RegionMeans:
    """Averages the scores of a matrix's CpGs, among the subjects who have these `rows` of it."""

    mediators: Mediators
    rows: Ints
    subjects: Subjects
    method: Method
    threads: int

    def blocks(
        self, cpgs: Ints, edges: Ints, slopes: Floats, progress: Progress
    ) -> Iterator[Singles]:
        """Yield the regions' means in order, as blocks of subjects x regions.

        Region r is the columns `cpgs[edges[r] : edges[r + 1]]`, which may lie anywhere in the
        matrix. So the matrix is read once for each panel of regions whose sums fit in memory.
        `slopes` is filled with the raw slope on the exposure of each of `cpgs`.
        """
        n_regions, n = len(edges) - 1, len(self.rows)
        panel_size, block_size = max(1, PANEL_CELLS // n), max(1, _BATCH_CELLS // n)
        for first in range(0, n_regions, panel_size):
            progress(f"Averaging the CpGs of {n_regions:,} regions", first / n_regions)
            panel = edges[first : first + panel_size + 1]
            members = slice(panel[0], panel[-1])
            sums = self._sums(cpgs[members], np.diff(panel), slopes[members])
            for start in range(0, len(sums), block_size):
                yield (sums[start : start + block_size].T * _UNIT).astype(np.float32)
            del sums  # before the next panel is made

    def _sums(self, cpgs: Ints, sizes: Ints, slopes: Floats) -> NDArray[np.int32]:
        """Σ score / size in `_UNIT`s, regions x subjects, for consecutive regions of `cpgs`.

        `sizes` has each region's number of CpGs. `slopes` is filled with the slope of each of
        `cpgs` on the exposure, in its raw values.
        """
        sums = np.zeros((len(sizes), len(self.rows)), np.int32)
        region_of = np.repeat(np.arange(len(sizes)), sizes)
        lock, subjects = threading.Lock(), self.subjects

        def add(batch: Ints) -> None:
            standardizer = Standardizer(subjects.exposure, self.method, subjects.root_weights)
            raw = self.mediators.read_columns(cpgs[batch])
            for left in range(0, len(batch), TILE):
                members = batch[left : left + TILE]
                _, slopes[members] = standardizer.load(raw[self.rows, left : left + TILE])
                regions = region_of[members]
                terms = standardizer.tile[:, : len(members)] / (sizes[regions] * _UNIT)
                whole = np.rint(terms).T.astype(np.int32, order="C")
                with lock:
                    for region, term in zip(regions.tolist(), whole, strict=True):
                        sums[region] += term

        in_matrix_order = np.argsort(cpgs, kind="stable")
        size = TILE * max(1, _BATCH_CELLS // (TILE * len(self.rows)))
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(add, np.split(in_matrix_order, range(size, len(cpgs), size))))
        return sums
