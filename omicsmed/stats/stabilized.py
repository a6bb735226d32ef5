"""The stabilized one-step estimator from end to end."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.schemas.settings import Influence
from omicsmed.schemas.study import Method
from omicsmed.stats import combine, scores
from omicsmed.stats.arrays import HeldScores
from omicsmed.stats.influence import step_values
from omicsmed.stats.one_step import one_step_of, read_scores
from omicsmed.stats.per_cpg import CpgFits
from omicsmed.stats.plan import Detail, Plan, build_plan
from omicsmed.stats.results import OneStepResult
from omicsmed.stats.scan import Mediators, Scan, ScanJob, scan_range
from omicsmed.stats.subjects import Subjects
from omicsmed.stats.train_sizes import train_counts

_DROPPED = {"excluded": scores.EXCLUDED, "missing": scores.MISSING, "constant": scores.CONSTANT}

Scanner = Callable[[ScanJob, Ints], list[Scan]]


@dataclass(frozen=True)
class Problem:
    """A matrix, the subjects' rows in it, and the settings."""

    mediators: Mediators
    rows: Ints
    labels: pd.Index  # of the CpGs
    priority: Ints  # per CpG: the lower wins a tie, and a negative one excludes it
    subjects: Subjects
    method: Method
    threads: int

    def scores(self, cpgs: Ints) -> Floats:
        """The standardized values of some columns, CpGs x subjects."""
        if isinstance(self.mediators, HeldScores):
            return self.mediators.read_columns(cpgs).T
        ascending, places = np.unique(cpgs, return_inverse=True)
        values = read_scores(
            self.mediators, self.rows, ascending, self.labels, self.subjects, self.method
        )
        return values if np.array_equal(ascending, cpgs) else values[places]

    def with_scores_held(self, analysed: Flags) -> Self:
        """The same problem with its `analysed` CpGs ranked once, and held in memory."""
        n = len(self.rows)
        held = np.zeros((n, len(analysed)))
        held[:, analysed] = self.scores(np.flatnonzero(analysed)).T
        priority = np.where(analysed, self.priority, -1)
        return replace(self, mediators=HeldScores(held), rows=np.arange(n), priority=priority)

    def one_step(self, cpg: int, tests: int = 1) -> OneStepResult:
        """The one-step estimate for one column, at a level divided by `tests`."""
        values = self.scores(np.array([cpg]))[0]
        return one_step_of(self.subjects, values, self.labels[cpg], self.method, tests)

    def scan(self, job: ScanJob, priority: Ints) -> list[Scan]:
        """Scan every CpG on this machine."""
        return scan_range(job, self.mediators, priority, threads=self.threads)

    def run(self, plans: Sequence[Plan], scanner: Scanner | None = None) -> list[Scan]:
        """Carry out some plans in one pass. `scanner` replaces the scan on this machine."""
        job = ScanJob(tuple(plans), self.subjects.exposure, self.method, self.rows)
        scans = (scanner or self.scan)(job, self.priority)
        if not scans[0].analysed.any():
            dropped = dropped_cpgs(scans[0])
            raise InputError(
                f"No CpG is left to analyse: {dropped['excluded']} are excluded, "
                f"{dropped['missing']} miss too many values and {dropped['constant']} are "
                f"constant. Loosen the filters, such as {setting('max_missing')}."
            )
        return scans

    def fits(self, plan: Plan, scan: Scan) -> CpgFits:
        """The CpGs' fits, from the scan of a plan that has both paths."""
        assert plan.least_squares
        return CpgFits(scan, plan.least_squares.scale, self.priority, self.labels)


@dataclass(frozen=True)
class Search:
    """The selections that a problem needs: one on every prefix of every ordering."""

    problem: Problem
    orders: Ints
    train_counts: list[int]
    plan: Plan


@dataclass(frozen=True)
class Stabilized:
    """The estimator under one influence function."""

    train_sizes: pd.DataFrame  # a row per train size; the first is the headline
    orderings: pd.DataFrame  # a row per train size and ordering
    frequencies: pd.DataFrame  # a row per train size and selected CpG, indexed by its column
    choices: Ints  # the column selected, by ordering and growing prefix


def plan_search(
    problem: Problem, orderings: ArrayLike | None = None, detail: Detail = "rows"
) -> Search:
    """Prepare the selections. `orderings` replaces the seeded permutations."""
    subjects, method, n = problem.subjects, problem.method, len(problem.subjects)
    counts = train_counts(method, n, subjects.covariates.shape[1] - 1)
    orders = _permutations(orderings, method, n)
    plan = build_plan(subjects, orders, min(counts), method.cpg_test, detail)
    return Search(problem, orders, counts, plan)


def run_searches(searches: Sequence[Search], scanner: Scanner | None = None) -> list[CpgFits]:
    """Make searches that share their CpGs and samples in one pass over the matrix.

    `scanner` replaces the scan on this machine.
    """
    problem, plans = searches[0].problem, [search.plan for search in searches]
    return list(map(problem.fits, plans, problem.run(plans, scanner)))


def dropped_cpgs(scan: Scan) -> dict[str, int]:
    """How many CpGs were "excluded", had too many values "missing" or were "constant"."""
    return {name: int(np.sum(scan.status == status)) for name, status in _DROPPED.items()}


def stabilized(search: Search, fits: CpgFits, influence: Influence) -> Stabilized:
    """Evaluate each selection on the next subject, and combine."""
    problem, smallest = search.problem, min(search.train_counts)
    confidence, choices = problem.method.confidence, fits.scan.best.cpg[:, ::-1]
    if np.any(choices < 0):
        raise InputError(
            "On some training samples no CpG varies once the exposure and the covariates are "
            "accounted for. Give more CpGs or a larger train size."
        )
    values, sds = _held_out_values(problem, search.orders, smallest, choices, influence)
    tables, rows, frequencies = [], [], []
    for count in search.train_counts:
        steps = np.s_[:, count - smallest :]
        table = combine.per_ordering(values[steps], sds[steps], confidence)
        rows.append({"train_size": count, **combine.across_orderings(table, confidence)})
        table.insert(0, "train_size", count)
        tables.append(table)
        best = choices[steps][int(rows[-1]["best_ordering"])]
        frequencies.append(_frequencies(problem, choices[steps], best, count))
    orderings = pd.concat(tables, ignore_index=True)
    return Stabilized(pd.DataFrame(rows), orderings, pd.concat(frequencies), choices)


def bonferroni(problem: Problem, fits: CpgFits | None = None) -> OneStepResult:
    """The one-step estimate for the CpG that leads on all subjects, corrected for all CpGs."""
    if fits is None:
        n = len(problem.subjects)
        order = np.arange(n)[None]
        plan = build_plan(problem.subjects, order, n - 1)
        (fits,) = run_searches([Search(problem, order, [n - 1], plan)])
        if np.any(fits.scan.best.cpg < 0):
            raise InputError(
                "No CpG varies once the exposure and the covariates are accounted for."
            )
    return problem.one_step(fits.strongest(), int(fits.scan.analysed.sum()))


def _permutations(orderings: ArrayLike | None, method: Method, n: int) -> Ints:
    if orderings is None:
        generator = np.random.default_rng(method.seed)
        return np.array([generator.permutation(n) for _ in range(method.orderings)], np.int64)
    orders = np.asarray(orderings)
    if orders.ndim != 2 or orders.shape[1] != n or np.any(np.sort(orders) != np.arange(n)):
        raise InputError(f"Each row of orderings must hold the numbers 0 to {n - 1} once each.")
    return np.ascontiguousarray(orders, np.int64)


def _held_out_values(
    problem: Problem, orders: Ints, smallest: int, choices: Ints, influence: Influence
) -> tuple[Floats, Floats]:
    """The signed value of each held-out subject, and its standard deviation on the prefix."""
    cpgs = np.unique(choices)
    values = problem.scores(cpgs)

    def walk(order: Ints, choice: Ints) -> tuple[Floats, Floats]:
        chosen = np.searchsorted(cpgs, choice)
        steps = step_values(problem.subjects, order, smallest, values, chosen, influence)
        return np.sign(steps.effect) * steps.held_out, steps.sd

    pool = ThreadPoolExecutor(problem.threads)
    try:
        signed, sds = np.stack(list(pool.map(walk, orders, choices)), axis=1)
    finally:
        pool.shutdown(cancel_futures=True)
    unit = problem.subjects.response.y_star.std() / problem.subjects.exposure.std()
    if not (np.isfinite(signed).all() and np.all(sds > 1e-12 * unit)):
        raise InputError(
            "Some training samples hold too few exposed samples or events to fit. Give a larger "
            "train size, or fewer covariates."
        )
    return signed, sds


def _frequencies(problem: Problem, choices: Ints, best: Ints, count: int) -> pd.DataFrame:
    """How often each CpG was selected, indexed by its column."""
    cpgs, times = np.unique(choices, return_counts=True)
    order = np.lexsort((problem.priority[cpgs], -times))
    in_best = np.bincount(np.searchsorted(cpgs, best), minlength=len(cpgs))
    columns = {
        "train_size": count,
        "cpg": problem.labels.take(cpgs[order]).to_list(),
        "selection_frequency": times[order] / choices.size,
        "frequency_in_best_ordering": in_best[order] / len(best),
    }
    return pd.DataFrame(columns, index=cpgs[order])
