"""The one-step value u of each subject, with every fit made on a prefix of an ordering.

Under either influence function u is a product of two paths plus two terms, each with a weight that
follows from the fits. The weights change quickly from one prefix to the next, and the terms slowly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed._errors import InputError
from omicsmed.schemas.settings import Influence
from omicsmed.stats.kernels import fits, terms
from omicsmed.stats.subjects import Subjects

# With more subjects than this, only some prefixes are anchors, on which all terms are evaluated.
EXACT_UP_TO = 2000
_ANCHOR_SCALE = 1000  # anchors near prefix j lie (j / this)² apart
_SD_TOLERANCE = 0.003  # relative error beyond which a stretch between anchors is done exactly
_LEEWAY = 0.01  # of the log-odds, between full logistic fits

_Some = slice | Ints  # of the prefixes


class StepValues(NamedTuple):
    """For each prefix: what its fits say of it, and of the next subject."""

    effect: Floats  # βζ by least squares
    mean: Floats  # of u over the prefix
    sd: Floats
    held_out: Floats  # u of the next subject; NaN if there is none


def step_values(
    subjects: Subjects, order: Ints, first: int, scores: Floats, chosen: Ints, influence: Influence
) -> StepValues:
    """Fit prefix `first + t` of `order` with the mediator `scores[chosen[t]]`, for each t."""
    if influence == "nonparametric" and subjects.root_weights is not None:
        raise InputError("The nonparametric influence function takes no case-control weights.")
    kind = _Linear if influence == "linear" else _Nonparametric
    walk, values = kind(subjects, order, first + np.arange(len(chosen))), np.empty((4, len(chosen)))
    for cpg in np.unique(chosen):
        steps = np.flatnonzero(chosen == cpg)
        values[:, steps] = walk.follow(scores[cpg, order], steps)
    return StepValues(*values)


def propensities(data: Floats, exposure: Floats) -> Floats:
    """Each subject's chance of exposure in a logistic fit on `data`, variables x subjects."""
    data = np.ascontiguousarray(data)
    return np.asarray(expit(_logistic(data, exposure, np.array([len(exposure)]))[0] @ data))


class _Linear:
    def __init__(self, subjects: Subjects, order: Ints, prefixes: Ints) -> None:
        self._prefixes, self._ones = prefixes, np.ones(len(order))
        exposure = subjects.exposure - subjects.exposure.mean()  # an amount may lie far from 0
        columns = [subjects.covariates, exposure, self._ones, subjects.response.y_star]
        # Z, A, B and Y*. In place of B stand the roots of the weights, until a CpG is followed.
        self._data = subjects.weighted(np.column_stack(columns)).T.take(order, axis=1)
        self._root_weights = self._data[-2].copy()

    def follow(self, mediator: Floats, steps: Ints) -> Floats:
        data, prefixes = self._data, self._prefixes[steps]
        data[-2] = mediator * self._root_weights
        models, rss = _least_squares(data, self._ones, prefixes, 3)
        zeta, beta = models[:, 1, -3], models[:, 2, -2]

        def sums(some: _Some, anchors: Flags) -> Floats:
            return terms.linear_terms(data, models[some], prefixes[some], anchors)

        with np.errstate(all="ignore"):  # callers refuse values that are not finite
            weights = [beta * zeta, zeta * prefixes / rss[:, -2], beta * prefixes / rss[:, -3]]
            return np.vstack([beta * zeta, _summarise(sums, weights, prefixes, len(mediator))])


class _Nonparametric:
    def __init__(self, subjects: Subjects, order: Ints, prefixes: Ints) -> None:
        response, n = subjects.response, len(order)
        self._prefixes, self._ones, self._exposure = prefixes, np.ones(n), subjects.exposure[order]
        covariates, y_star = subjects.covariates.T.take(order, axis=1), response.y_star[order]
        # The last row but one of each is B.
        self._with_exposure = np.vstack([covariates, self._exposure, self._ones, y_star])
        self._without = np.vstack([covariates, self._ones, y_star])
        by_subject = response.y[order], response.known[order], response.outlived[order]
        self._censoring = terms.Censoring(*by_subject, response.hazard, response.mean_beyond)
        self._pi = _logistic(covariates, self._exposure, prefixes)

    def follow(self, mediator: Floats, steps: Ints) -> Floats:
        prefixes, pi, n = self._prefixes[steps], self._pi[steps], len(mediator)
        with_exposure, without = self._with_exposure, self._without
        with_exposure[-2] = without[-2] = mediator
        pooled, rss = _least_squares(with_exposure, self._ones, prefixes, 2)
        exposed, _ = _least_squares(without, self._exposure, prefixes, 1)
        rho = np.column_stack([pi, np.zeros(len(steps))])
        fits.logistic_path(without, self._exposure, prefixes, rss, _leeway(n), rho)
        # 1 - r is nearly proportional to B's coefficient in ρ, where that is small.
        scale = np.where(rho[:, -1] == 0, 1, rho[:, -1])
        models = pi, rho, pooled[:, 0, :-2].copy(), exposed[:, 0, :-1].copy(), scale

        def sums(some: _Some, anchors: Flags) -> Floats:
            chosen = terms.Models(*(model[some] for model in models))
            return terms.nonparametric_terms(
                with_exposure, without, self._censoring, chosen, prefixes[some], anchors
            )

        zeta, beta, slope = pooled[:, 0, -3], pooled[:, 1, -2], exposed[:, 0, -2]
        return np.vstack([beta * zeta, _summarise(sums, [slope * zeta, scale, slope], prefixes, n)])


def _least_squares(
    data: Floats, weight: Floats, prefixes: Ints, last: int
) -> tuple[Floats, Floats]:
    models, rss = np.empty((len(prefixes), last, len(data))), np.empty((len(prefixes), len(data)))
    fits.least_squares_path(data, weight, prefixes, models, rss)
    return models, rss


def _logistic(data: Floats, exposure: Floats, prefixes: Ints) -> Floats:
    _, rss = _least_squares(data, np.ones(len(exposure)), prefixes, 0)
    path = np.zeros_like(rss)
    fits.logistic_path(data, exposure, prefixes, rss, _leeway(len(exposure)), path)
    return path


def _leeway(n: int) -> float:
    return 0.0 if n <= EXACT_UP_TO else _LEEWAY


def _summarise(
    sums: Callable[[_Some, Flags], Floats], weights: list[Floats], prefixes: Ints, n: int
) -> Floats:
    """The mean, sd and next value of u, which is `weights` times (1, f, g), on each prefix."""

    def summary(some: _Some, anchors: Flags | None = None) -> Floats:
        j, (product, on_f, on_g) = prefixes[some], (weight[some] for weight in weights)
        anchors = np.ones(len(j), np.bool_) if anchors is None else anchors
        f, g, ff, fg, gg, next_f, next_g = sums(some, anchors).T
        mean = (on_f * f + on_g * g) / j
        square = (on_f * (on_f * ff + 2 * on_g * fg) + on_g * on_g * gg) / j
        sd = np.sqrt(np.maximum(square - mean * mean, 0))
        return np.array([product + mean, sd, product + on_f * next_f + on_g * next_g])

    if n <= EXACT_UP_TO:
        return summary(slice(None))
    anchors = np.diff(_ANCHOR_SCALE**2 // prefixes, prepend=-1) != 0
    values, stretch = summary(slice(None), anchors), np.cumsum(anchors) - 1
    # Check each stretch at its end. One that is right there by luck has wrong neighbours.
    ends = np.flatnonzero(np.append(anchors[1:], True) & ~anchors)
    exact = summary(ends)[1]
    wrong = stretch[ends[np.abs(values[1, ends] - exact) > _SD_TOLERANCE * exact]]
    again = np.flatnonzero(np.isin(stretch, [wrong - 1, wrong, wrong + 1]) & ~anchors)
    values[:, again] = summary(again)
    return values
