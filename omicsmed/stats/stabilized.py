"""The stabilized one-step estimator from end to end."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed.schemas.study import Method
from omicsmed.stats import combine, scores
from omicsmed.stats.influence import step_values
from omicsmed.stats.one_step import one_step_of, read_scores
from omicsmed.stats.per_cpg import CpgFits
from omicsmed.stats.plan import build_plan
from omicsmed.stats.results import MediationResult, OneStepResult
from omicsmed.stats.scan import Mediators, Scan, ScanJob, scan_range
from omicsmed.stats.subjects import Subjects
from omicsmed.stats.train_sizes import train_counts

_FATES = {"excluded": scores.EXCLUDED, "missing": scores.MISSING, "constant": scores.CONSTANT}

Scanner = Callable[[ScanJob, Ints], Scan]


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
        """The standardized values of some ascending columns, CpGs x subjects."""
        return read_scores(self.mediators, self.rows, cpgs, self.labels, self.subjects, self.method)

    def one_step(self, cpg: int, tests: int = 1) -> OneStepResult:
        """The one-step estimate for one column, at a level divided by `tests`."""
        values = self.scores(np.array([cpg]))[0]
        return one_step_of(self.subjects, values, self.labels[cpg], self.method, tests)

    def scan(self, job: ScanJob, priority: Ints) -> Scan:
        """Scan every CpG on this machine."""
        return scan_range(job, self.mediators, priority, threads=self.threads)


def stabilized(
    problem: Problem, orderings: ArrayLike | None = None, scanner: Scanner | None = None
) -> MediationResult:
    """Select on every prefix, evaluate on the next subject, and combine.

    `orderings` replaces the seeded permutations; `scanner` replaces the scan on this machine.
    """
    subjects, method, n = problem.subjects, problem.method, len(problem.subjects)
    counts = train_counts(method, n, subjects.covariates.shape[1] - 1)
    orders, smallest = _permutations(orderings, method, n), min(counts)
    plan = build_plan(subjects, orders, smallest)
    job = ScanJob(plan, subjects.exposure, method, problem.rows)
    scan = (scanner or problem.scan)(job, problem.priority)
    dropped, n_cpgs = _count_cpgs(scan)
    fits = CpgFits.of(scan, plan, problem.priority, problem.labels)
    choices = scan.best.cpg[:, ::-1]
    values, sds = _held_out_values(problem, orders, smallest, choices)

    tables, rows, frequencies = [], [], []
    for count in counts:
        steps = np.s_[:, count - smallest :]
        table = combine.per_ordering(values[steps], sds[steps], method.confidence)
        rows.append({"train_size": count, **combine.across_orderings(table, method.confidence)})
        table.insert(0, "train_size", count)
        tables.append(table)
        best = choices[steps][int(rows[-1]["best_ordering"])]
        frequencies.append(_frequencies(problem, choices[steps], best, count))
    selected = frequencies[0].drop(columns="train_size")
    return MediationResult(
        estimate=float(rows[0]["estimate"]),
        lower=float(rows[0]["lower"]),
        upper=float(rows[0]["upper"]),
        p_value=float(rows[0]["p_value"]),
        n_samples=n,
        n_events=int(subjects.event.sum()),
        n_exposed=int(subjects.exposure.sum()),
        n_cpgs=n_cpgs,
        horizon=subjects.response.horizon,
        dropped_cpgs=dropped,
        warnings=list(subjects.warnings),
        orderings=pd.concat(tables, ignore_index=True),
        train_sizes=pd.DataFrame(rows),
        selected=selected.assign(**fits.paths(selected.index.to_numpy())).reset_index(drop=True),
        frequencies=pd.concat(frequencies, ignore_index=True),
        bonferroni=problem.one_step(fits.strongest(), n_cpgs),
        _choices=choices,
        _fits=fits,
    )


def bonferroni(problem: Problem) -> OneStepResult:
    """The one-step estimate for the CpG that leads on all subjects, corrected for all CpGs."""
    subjects, n = problem.subjects, len(problem.subjects)
    plan = build_plan(subjects, np.arange(n)[None], n - 1)
    scan = problem.scan(
        ScanJob(plan, subjects.exposure, problem.method, problem.rows), problem.priority
    )
    _, n_cpgs = _count_cpgs(scan)
    fits = CpgFits.of(scan, plan, problem.priority, problem.labels)
    return problem.one_step(fits.strongest(), n_cpgs)


def _permutations(orderings: ArrayLike | None, method: Method, n: int) -> Ints:
    if orderings is None:
        generator = np.random.default_rng(method.seed)
        return np.array([generator.permutation(n) for _ in range(method.orderings)], np.int64)
    orders = np.asarray(orderings)
    if orders.ndim != 2 or orders.shape[1] != n or np.any(np.sort(orders) != np.arange(n)):
        raise InputError(f"Each row of orderings must hold the numbers 0 to {n - 1} once each.")
    return np.ascontiguousarray(orders, np.int64)


def _count_cpgs(scan: Scan) -> tuple[dict[str, int], int]:
    dropped = {name: int(np.sum(scan.fate == fate)) for name, fate in _FATES.items()}
    if not scan.analysed.any():
        raise InputError(
            f"No CpG is left to analyse: {dropped['excluded']} are excluded, {dropped['missing']} "
            f"miss too many values and {dropped['constant']} are constant. Loosen the filters, "
            "such as max_missing."
        )
    if np.any(scan.best.cpg < 0):
        raise InputError(
            "On some training samples no CpG varies once the exposure and the covariates are "
            "accounted for. Give more CpGs or a larger train size."
        )
    return dropped, int(scan.analysed.sum())


def _held_out_values(
    problem: Problem, orders: Ints, smallest: int, choices: Ints
) -> tuple[Floats, Floats]:
    """The signed value of each held-out subject, and its standard deviation on the prefix."""
    cpgs = np.unique(choices)
    values = problem.scores(cpgs)

    def walk(order: Ints, choice: Ints) -> tuple[Floats, Floats]:
        chosen, influence = np.searchsorted(cpgs, choice), problem.method.influence
        steps = step_values(problem.subjects, order, smallest, values, chosen, influence)
        return np.sign(steps.effect) * steps.held_out, steps.sd

    pool = ThreadPoolExecutor(problem.threads)
    try:
        signed, sds = np.stack(list(pool.map(walk, orders, choices)), axis=1)
    finally:
        pool.shutdown(cancel_futures=True)
    if not (np.isfinite(signed).all() and np.all(sds > 1e-12)):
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
