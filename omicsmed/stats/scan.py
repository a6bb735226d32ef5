"""One streaming, threaded pass over the CpGs: standardize, fit on all subjects, select."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from omicsmed._compiled import Flags, Floats, Ints, Singles
from omicsmed._progress import Progress, silent
from omicsmed.schemas.study import Method
from omicsmed.stats.kernels import selection
from omicsmed.stats.kernels.lanes import LANES, TILE, aligned
from omicsmed.stats.kernels.selection import Best
from omicsmed.stats.paths import largest_limit
from omicsmed.stats.plan import Plan
from omicsmed.stats.scores import ANALYSED, EXCLUDED, Standardizer

# Rows of a fit after the selection's three: the Cox test's U and V, and the fit among the exposed.
COX, _EXPOSED = slice(3, 5), slice(5, 7)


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
    """The winners among a range of CpGs, and what the plan keeps of each CpG."""

    best: Best
    limits: Floats  # the largest upper limit under `linear`, then `nonparametric`; NaN if none
    status: NDArray[np.int8]
    fit: NDArray[Any]  # rows ZETA, CROSS and RSS in the plan's units, then COX if it has that test
    difference: Floats  # one row: the raw values' slope on the exposure

    @classmethod
    def empty(cls, plan: Plan, n_cpgs: int) -> "Scan":
        """A scan with no winners yet and room for `n_cpgs`."""
        rows, whole = 0 if plan.detail == "none" else 5 if plan.cox else 3, plan.detail == "rows"
        return cls(
            _no_winners(plan),
            np.full(2, np.nan),
            np.full(n_cpgs, EXCLUDED, np.int8),
            np.zeros((rows, n_cpgs), np.float64 if whole else np.float32),
            np.zeros((int(whole), n_cpgs)),
        )

    def absorb(self, part: "Scan", start: int) -> None:
        """Take in the scan of the range that begins at CpG `start`, in any order."""
        span = slice(start, start + len(part.status))
        self.status[span], self.difference[:, span] = part.status, part.difference
        self.fit[:, span] = part.fit
        self.keep_better(part.best, part.limits)

    def keep_better(self, rival: Best, limits: Floats) -> None:
        """Merge in the winners and the limits of other CpGs."""
        tied = (rival.value == self.best.value) & (rival.priority < self.best.priority)
        better = (rival.value > self.best.value) | tied
        for mine, theirs in zip(self.best, rival, strict=True):
            np.copyto(mine, theirs, where=better)
        np.fmax(self.limits, limits, out=self.limits)

    @property
    def analysed(self) -> Flags:
        """Which CpGs passed every filter."""
        return np.asarray(self.status == ANALYSED)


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

    def work() -> "list[_Selector]":
        try:
            return _scan_blocks(job, blocks(), priority, start, scans)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            for worker in [pool.submit(work) for _ in range(min(threads, len(offsets)))]:
                for scan, selector in zip(scans, worker.result(), strict=True):
                    scan.keep_better(selector.best, selector.limits)
        finally:
            stop.set()
    return scans


def _scan_blocks(
    job: ScanJob,
    blocks: Iterator[tuple[int, NDArray[Any]]],
    priority: Ints,
    start: int,
    scans: list[Scan],
) -> "list[_Selector]":
    standardizer = Standardizer(job.exposure, job.method)
    # Room for a tile's residuals, which the plans use in turn.
    residuals = aligned((len(job.rows), TILE), np.float64)
    rounded = aligned((TILE // LANES, len(job.rows), LANES), np.float32)
    selectors = [_Selector(plan, residuals, rounded) for plan in job.plans]
    for offset, block in blocks:
        span = slice(offset, offset + block.shape[1])
        status, difference = np.empty(block.shape[1], np.int8), np.empty(block.shape[1])
        fits = np.empty((len(selectors), _EXPOSED.stop, block.shape[1]))
        for left in range(0, block.shape[1], TILE):
            tile, rank = slice(left, left + TILE), priority[span][left : left + TILE]
            status[tile], difference[tile] = standardizer.load(block[job.rows, tile])
            status[tile][rank < 0] = EXCLUDED
            rank = np.where(status[tile] == ANALYSED, rank, -1)
            for fit, selector in zip(fits, selectors, strict=True):
                fit[:, tile] = selector.offer(standardizer.tile, start + offset + left, rank)
        for scan, fit, selector in zip(scans, fits, selectors, strict=True):
            scan.status[span], scan.difference[:, span] = status, difference
            scan.fit[:, span] = fit[: len(scan.fit)]
            selector.raise_limits(fit[:, status == ANALYSED], job.method.confidence)
    return selectors


class _Selector:
    """One thread's running winners and limits under one plan."""

    def __init__(self, plan: Plan, residuals: Floats, rounded: Singles) -> None:
        self._plan, self._residuals, self._rounded = plan, residuals, rounded
        self.best, self.limits = _no_winners(plan), np.full(2, np.nan)
        self._fit = np.zeros((_EXPOSED.stop, TILE))
        self._floor = np.zeros_like(plan.segments.rounding)
        self._depth = np.empty((len(self._floor), TILE), np.uint32)

    def offer(self, scores: Floats, first_cpg: int, rank: Ints) -> Floats:
        """Let a tile's CpGs compete, and return their fits on all subjects."""
        plan, fit, residuals = self._plan, self._fit, self._residuals
        steps, edges, floor, depth = plan.steps, plan.segments.edges, self._floor, self._depth
        selection.regress(scores, plan.basis, fit, residuals, self._rounded)
        if plan.cox:
            plan.cox.score(residuals, fit[COX])
        if plan.exposed:
            plan.exposed.add(residuals, fit[_EXPOSED])
        selection.screen(self._rounded, fit, steps.subject, plan.segments, floor, depth)
        selection.follow(
            residuals, fit, depth, first_cpg, rank, plan.basis, steps, edges, self.best, floor
        )
        return fit[:, : len(rank)]

    def raise_limits(self, fit: Floats, confidence: float) -> None:
        """Let the limits cover some more CpGs."""
        units, exposed = self._plan.units, self._plan.exposed
        betas = [units.beta(fit), *([exposed.units.slope(*fit[_EXPOSED])] if exposed else [])]
        zeta = units.zeta(fit)
        for k, beta in enumerate(betas):
            self.limits[k] = np.fmax(self.limits[k], largest_limit(zeta, beta, confidence))


def _no_winners(plan: Plan) -> Best:
    shape = plan.steps.subject.shape
    return Best(np.full(shape, -1.0), np.full(shape, -1, np.int64), np.full(shape, -1, np.int64))
