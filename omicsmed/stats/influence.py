"""The one-step value u of each subject, with every fit made on a prefix of an ordering.

Under either influence function u is a product of two paths plus two terms, each with a weight that
follows from the fits. The weights change quickly from one prefix to the next, and the terms slowly.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed.schemas.settings import Influence
from omicsmed.stats.kernels import fits, terms
from omicsmed.stats.subjects import Subjects

# With more subjects than this, only some prefixes are anchors, on which everything is refitted.
EXACT_UP_TO = 2000
_ANCHOR_SCALE = 1000  # anchors near prefix j lie (j / this)² apart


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
    kind = _Linear if influence == "linear" else _Nonparametric
    walk, values = kind(subjects, order, first + np.arange(len(chosen))), np.empty((4, len(chosen)))
    for cpg in np.unique(chosen):
        steps = np.flatnonzero(chosen == cpg)
        values[:, steps] = walk.follow(scores[cpg, order], steps)
    return StepValues(*values)


def propensities(data: Floats, exposure: Floats) -> Floats:
    """Each subject's chance of exposure in a logistic fit on `data`, variables x subjects."""
    data, everyone = np.ascontiguousarray(data), np.array([len(exposure)])
    _, rss = _least_squares(data, np.ones(len(exposure)), everyone, 0)
    path = np.zeros((1, len(data)))
    fits.logistic_path(data, exposure, everyone, rss, _anchors(everyone, len(exposure)), path)
    return np.asarray(expit(path[0] @ data))


class _Linear:
    def __init__(self, subjects: Subjects, order: Ints, prefixes: Ints) -> None:
        self._prefixes, self._ones = prefixes, np.ones(len(order))
        exposure = subjects.exposure - subjects.exposure.mean()  # an amount may lie far from 0
        rows = [subjects.covariates.T, exposure, self._ones, subjects.response.y_star]
        self._data = np.vstack(rows).take(order, axis=1)  # Z, A, B and Y*

    def follow(self, mediator: Floats, steps: Ints) -> StepValues:
        data, prefixes, sums = self._data, self._prefixes[steps], np.empty((len(steps), 7))
        data[-2] = mediator
        models, rss = _least_squares(data, self._ones, prefixes, 3)
        terms.linear_terms(data, models, prefixes, _anchors(prefixes, len(mediator)), sums)
        zeta, beta = models[:, 1, -3], models[:, 2, -2]
        with np.errstate(all="ignore"):  # callers refuse values that are not finite
            weights = zeta * prefixes / rss[:, -2], beta * prefixes / rss[:, -3]
            return _combine(beta * zeta, beta * zeta, *weights, sums, prefixes)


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
        _, rss = _least_squares(covariates, self._ones, prefixes, 0)
        self._pi, self._refitted = np.zeros_like(rss), _anchors(prefixes, n)
        fits.logistic_path(covariates, self._exposure, prefixes, rss, self._refitted, self._pi)

    def follow(self, mediator: Floats, steps: Ints) -> StepValues:
        prefixes, pi, sums = self._prefixes[steps], self._pi[steps], np.empty((len(steps), 7))
        with_exposure, without = self._with_exposure, self._without
        with_exposure[-2] = without[-2] = mediator
        pooled, rss = _least_squares(with_exposure, self._ones, prefixes, 2)
        exposed, _ = _least_squares(without, self._exposure, prefixes, 1)
        anchors = _anchors(prefixes, len(mediator)) | self._refitted[steps]
        rho = np.column_stack([pi, np.zeros(len(steps))])
        fits.logistic_path(without, self._exposure, prefixes, rss, anchors, rho)
        # 1 - r is nearly proportional to B's coefficient in ρ, where that is small.
        scale = np.where(rho[:, -1] == 0, 1, rho[:, -1])
        models = terms.Models(pi, rho, pooled[:, 0, :-2].copy(), exposed[:, 0, :-1].copy())
        terms.nonparametric_terms(
            with_exposure, without, self._censoring, models, scale, prefixes, anchors, sums
        )
        zeta, beta, slope = pooled[:, 0, -3], pooled[:, 1, -2], exposed[:, 0, -2]
        return _combine(beta * zeta, slope * zeta, scale, slope, sums, prefixes)


def _least_squares(
    data: Floats, weight: Floats, prefixes: Ints, last: int
) -> tuple[Floats, Floats]:
    models, rss = np.empty((len(prefixes), last, len(data))), np.empty((len(prefixes), len(data)))
    fits.least_squares_path(data, weight, prefixes, models, rss)
    return models, rss


def _anchors(prefixes: Ints, n: int) -> Flags:
    stretch = prefixes if n <= EXACT_UP_TO else _ANCHOR_SCALE**2 // prefixes
    return np.concatenate([[True], stretch[1:] != stretch[:-1]])


def _combine(
    effect: Floats, product: Floats, on_f: Floats, on_g: Floats, sums: Floats, prefixes: Ints
) -> StepValues:
    """Summarise u = `product` + `on_f` f + `on_g` g from the sums of the terms."""
    f, g, ff, fg, gg, next_f, next_g = sums.T
    mean = (on_f * f + on_g * g) / prefixes
    square = (on_f * (on_f * ff + 2 * on_g * fg) + on_g * on_g * gg) / prefixes
    sd = np.sqrt(np.maximum(square - mean * mean, 0))
    return StepValues(effect, product + mean, sd, product + on_f * next_f + on_g * next_g)
