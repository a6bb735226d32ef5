"""One streaming, threaded pass over the CpGs: standardize, fit on all subjects, select."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed._progress import Progress, silent
from omicsmed.schemas.study import Method
from omicsmed.stats import selection
from omicsmed.stats.lanes import TILE, aligned
from omicsmed.stats.plan import Plan
from omicsmed.stats.scores import ANALYSED, EXCLUDED, Standardizer
from omicsmed.stats.selection import Best


class Mediators(Protocol):
    """A samples x CpGs matrix that several threads can read a block of columns at a time."""

    @property
    def n_cpgs(self) -> int: ...

    @property
    def block_size(self) -> int: ...

    def read(self, start: int, stop: int) -> NDArray[Any]: ...

    def read_columns(self, indices: Ints, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class ScanJob:
    """All that a scan needs besides the matrix. It can be sent to another machine."""

    plans: tuple[Plan, ...]  # they share the work of standardizing each CpG
    exposure: Floats
    method: Method
    rows: Ints  # the subjects' rows in the matrix


@dataclass(frozen=True)
class Scan:
    """The winners among a range of CpGs, and each CpG's fit on all subjects."""

    best: Best
    fate: NDArray[np.int8]
    fit: Floats  # rows ZETA, CROSS and RSS, in the plan's units
    difference: Floats  # raw mean of the exposed minus that of the unexposed

    @classmethod
    def empty(cls, plan: Plan, n_cpgs: int) -> "Scan":
        """A scan with no winners yet and room for `n_cpgs`."""
        fate = np.full(n_cpgs, EXCLUDED, np.int8)
        return cls(_no_winners(plan), fate, np.zeros((3, n_cpgs)), np.zeros(n_cpgs))

    def absorb(self, part: "Scan", start: int) -> None:
        """Take in the scan of the range that begins at CpG `start`, in any order."""
        span = slice(start, start + len(part.fate))
        self.fate[span], self.difference[span] = part.fate, part.difference
        self.fit[:, span] = part.fit
        _keep_better(self.best, part.best)

    @property
    def analysed(self) -> Flags:
        """Which CpGs passed every filter."""
        return np.asarray(self.fate == ANALYSED)


def scan_range(
    job: ScanJob,
    mediators: Mediators,
    priority: Ints,
    start: int = 0,
    *,
    threads: int = 1,
    progress: Progress = silent,
) -> list[Scan]:
    """Scan one CpG for each entry of `priority`, from column `start` on, under each plan.

    The lower priority wins a tie, and a negative one excludes the CpG. The result is the same
    for any number of threads and any division into ranges.
    """
    scans = [Scan.empty(plan, len(priority)) for plan in job.plans]
    size, lock, stop = mediators.block_size, threading.Lock(), threading.Event()
    offsets = range(0, len(priority), size)
    pending = iter(offsets)

    def blocks() -> Iterator[tuple[int, NDArray[Any]]]:
        while not stop.is_set():
            with lock:
                offset = next(pending, None)
                if offset is None:
                    return
                progress(f"Scanning {len(priority):,} CpGs", offset / len(priority))
            yield offset, mediators.read(start + offset, start + min(offset + size, len(priority)))

    def work() -> list[Best]:
        try:
            return _scan_blocks(job, blocks(), priority, start, scans)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            for worker in [pool.submit(work) for _ in range(min(threads, len(offsets)))]:
                for scan, best in zip(scans, worker.result(), strict=True):
                    _keep_better(scan.best, best)
        finally:
            stop.set()
    return scans


def _scan_blocks(
    job: ScanJob,
    blocks: Iterator[tuple[int, NDArray[Any]]],
    priority: Ints,
    start: int,
    scans: list[Scan],
) -> list[Best]:
    standardizer = Standardizer(job.exposure, job.method)
    selectors = [_Selector(plan) for plan in job.plans]
    for offset, block in blocks:
        for left in range(0, block.shape[1], TILE):
            raw, first = block[job.rows, left : left + TILE], offset + left
            span = slice(first, first + raw.shape[1])
            fate, difference = standardizer.load(raw)
            fate[priority[span] < 0] = EXCLUDED
            ranks = np.where(fate == ANALYSED, priority[span], -1)
            for scan, selector in zip(scans, selectors, strict=True):
                scan.fate[span], scan.difference[span] = fate, difference
                scan.fit[:, span] = selector.offer(standardizer.tile, start + first, ranks)
    return [selector.best for selector in selectors]


class _Selector:
    """One thread's running winners under one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.best = plan, _no_winners(plan)
        self._residuals = aligned((len(plan.basis), TILE), np.float64)
        self._rounded = aligned((len(plan.basis), TILE), np.float32)
        self._fit = np.empty((3, TILE))
        self._floor = np.zeros_like(plan.segments.rounding)
        self._depth = np.empty((len(self._floor), TILE), np.uint32)

    def offer(self, scores: Floats, first_cpg: int, ranks: Ints) -> Floats:
        """Let a tile's CpGs compete, and return their fits on all subjects."""
        plan, fit, floor, depth = self._plan, self._fit, self._floor, self._depth
        np.copyto(self._residuals, scores)
        selection.regress(self._residuals, plan.basis, fit, self._rounded)
        selection.screen(self._rounded, fit, plan.steps.subject, plan.segments, floor, depth)
        selection.settle(
            self._residuals,
            fit,
            depth,
            first_cpg,
            ranks,
            plan.basis,
            plan.steps,
            plan.segments.edges,
            self.best,
            floor,
        )
        return fit[:, : len(ranks)]


def _no_winners(plan: Plan) -> Best:
    shape = plan.steps.subject.shape
    return Best(np.full(shape, -1.0), np.full(shape, -1, np.int64), np.full(shape, -1, np.int64))


def _keep_better(best: Best, rival: Best) -> None:
    tied = (rival.value == best.value) & (rival.priority < best.priority)
    better = (rival.value > best.value) | tied
    for mine, theirs in zip(best, rival, strict=True):
        np.copyto(mine, theirs, where=better)
