"""The stabilized one-step estimator: plan the selections, evaluate each, and average.

docs/method.md: "One ordering" and "R orderings". Estimates are in the units of Y*.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed.schemas.settings import Influence
from omicsmed.schemas.study import Method
from omicsmed.stats.checks import train_counts
from omicsmed.stats.influence import step_values
from omicsmed.stats.per_cpg import CpgFits
from omicsmed.stats.plan import Detail, Plan, build_plan
from omicsmed.stats.problem import Problem

# A σ below this share of an effect's natural unit is rounding error.
_NO_SPREAD = 1e-12


@dataclass(frozen=True)
class PlannedSearch:
    """The selections that a problem needs: one on every prefix of every ordering."""

    problem: Problem
    orders: Ints  # orderings x subjects
    train_counts: list[int]
    plan: Plan


@dataclass(frozen=True)
class Stabilized:
    """The estimator under one influence function."""

    train_sizes: pd.DataFrame  # a row per train size; the first is the primary one
    orderings: pd.DataFrame  # a row per train size and ordering
    frequencies: pd.DataFrame  # a row per train size and selected CpG, indexed by its column
    choices: Ints  # the column selected, by ordering and growing prefix


def plan_search(
    problem: Problem, orderings: ArrayLike | None = None, detail: Detail = "rows"
) -> PlannedSearch:
    """Prepare the selections of a `problem`, in a scan that keeps `detail` of each CpG.

    `orderings`, with a permutation of the subjects in each row, replaces the seeded ones.
    """
    subjects, method, n = problem.subjects, problem.method, len(problem.subjects)
    counts = train_counts(method, n, subjects.covariates.shape[1] - 1)
    orders = _permutations(orderings, method, n)
    plan = build_plan(subjects, orders, min(counts), method.cpg_test, detail)
    return PlannedSearch(problem, orders, counts, plan)


def stabilized(search: PlannedSearch, fits: CpgFits, influence: Influence) -> Stabilized:
    """Evaluate each selection in the `fits` of a `search` on the next subject, and average.

    `influence` chooses the one-step value u.
    """
    problem, smallest = search.problem, min(search.train_counts)
    confidence = problem.method.confidence
    choices = fits.scan.best.cpg[:, ::-1]  # the scan's steps go from the longest prefix down
    if np.any(choices < 0):
        raise InputError(
            "On some training samples no CpG varies once the exposure and the covariates are "
            "accounted for. Give more CpGs or a larger train size."
        )
    values, sds = _held_out_values(problem, search.orders, smallest, choices, influence)
    tables, rows, frequencies = [], [], []
    for count in search.train_counts:
        steps = np.s_[:, count - smallest :]
        table = per_ordering(values[steps], sds[steps], confidence)
        overall = across_orderings(table, confidence)
        rows.append({"train_size": count, **overall})
        table.insert(0, "train_size", count)
        tables.append(table)
        best = choices[steps][int(overall["best_ordering"])]
        frequencies.append(_frequencies(problem, choices[steps], best, count))
    orderings = pd.concat(tables, ignore_index=True)
    return Stabilized(pd.DataFrame(rows), orderings, pd.concat(frequencies), choices)


def per_ordering(values: Floats, sds: Floats, confidence: float) -> pd.DataFrame:
    """Each ordering's S = σ̄ mean(v / σ), where σ̄ = 1 / mean(1 / σ), with `confidence` limits.

    The signed held-out `values` v and their `sds` σ are orderings x held-out subjects.
    """
    typical_sd = 1 / np.mean(1 / sds, axis=1)
    estimate = typical_sd * np.mean(values / sds, axis=1)
    se_model = typical_sd / np.sqrt(values.shape[1])
    # The held-out values may scatter more than the prefixes predicted; never credit less.
    scatter = np.sqrt(np.mean(((values - estimate[:, None]) / sds) ** 2, axis=1))
    se = se_model * np.maximum(1, scatter)
    half_width = -ndtri((1 - confidence) / 2) * se
    return pd.DataFrame(
        {
            "ordering": np.arange(len(values)),
            "estimate": estimate,
            "se": se,
            "se_model": se_model,
            "p_value": ndtr(-estimate / se),
            "lower": estimate - half_width,
            "upper": estimate + half_width,
        }
    )


def across_orderings(orderings: pd.DataFrame, confidence: float) -> dict[str, float]:
    """Combine orderings by Bonferroni. The `best_` fields are those of the paper's Table 1.

    `upper` is only a fallback. analysis/findings.py replaces it by the limit over all CpGs, the
    largest U, unless too few subjects are exposed for any CpG to have one.
    """
    count, z = len(orderings), (orderings["estimate"] / orderings["se"]).to_numpy()
    best = int(np.argmax(z))
    best_estimate, best_se = orderings[["estimate", "se"]].iloc[best]
    estimate = max(0.0, float(orderings["estimate"].median()))
    half_width = -ndtri((1 - confidence) / (2 * count)) * best_se
    return {
        "estimate": estimate,
        "lower": min(estimate, max(0.0, best_estimate - half_width)),
        "upper": max(estimate, best_estimate + half_width),
        "p_value": min(1.0, count * ndtr(-z[best])),
        "best_ordering": best,
        "best_estimate": best_estimate,
        "best_se": best_se,
        "best_lower": best_estimate - half_width,
        "best_upper": best_estimate + half_width,
        "best_p_two_sided": min(1.0, 2 * count * ndtr(-abs(z[best]))),
    }


def _permutations(orderings: ArrayLike | None, method: Method, n: int) -> Ints:
    """Orderings x `n` subjects: the given `orderings`, checked, or else the `method`'s own."""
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
    """The signed value v of each held-out subject, and u's standard deviation σ on the prefix.

    `orders` is orderings x subjects. `choices` has the column selected on each prefix from
    `smallest` subjects on. It is orderings x prefixes, as v and σ are.
    """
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
    if not (np.isfinite(signed).all() and np.all(sds > _NO_SPREAD * unit)):
        raise InputError(
            "Some training samples hold too few exposed samples or events to fit. Give a larger "
            "train size, or fewer covariates."
        )
    return signed, sds


def _frequencies(problem: Problem, choices: Ints, best: Ints, count: int) -> pd.DataFrame:
    """How often each CpG was selected, indexed by its column.

    `choices` is orderings x prefixes at the train size `count`, and `best` the best ordering's row.
    """
    cpgs, times = np.unique(choices, return_counts=True)
    order = np.lexsort((problem.tie_rank[cpgs], -times))
    in_best = np.bincount(np.searchsorted(cpgs, best), minlength=len(cpgs))
    columns = {
        "train_size": count,
        "cpg": problem.labels.take(cpgs[order]).to_list(),
        "selection_frequency": times[order] / choices.size,
        "frequency_in_best_ordering": in_best[order] / len(best),
    }
    return pd.DataFrame(columns, index=cpgs[order])
