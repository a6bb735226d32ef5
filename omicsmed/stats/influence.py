"""The one-step value u of each subject, with every fit made on a prefix of an ordering."""

import math
from typing import NamedTuple

import numpy as np

from omicsmed._compiled import Flags, Floats, Ints, fast
from omicsmed.schemas.settings import Influence
from omicsmed.stats.fits import cross_products, factor, logistic, predict, solve
from omicsmed.stats.subjects import Subjects

CLIP = 0.02  # propensities are kept this far from 0 and 1
FEWEST_FOR_A_LINE = 20
_ALIASED = 1e-10


class StepValues(NamedTuple):
    """For each prefix: what its fits say of it, and of the next subject."""

    effect: Floats  # βζ by least squares
    mean: Floats  # of u over the prefix
    sd: Floats
    held_out: Floats  # u of the next subject; NaN if there is none


class _Censoring(NamedTuple):
    y: Floats
    known: Flags
    outlived: Ints
    hazard: Floats
    mean_beyond: Floats


def step_values(
    subjects: Subjects, order: Ints, first: int, scores: Floats, chosen: Ints, influence: Influence
) -> StepValues:
    """Fit prefix `first + t` of `order` with the mediator `scores[chosen[t]]`, for each t."""
    response = subjects.response
    covariates, exposure = subjects.covariates[order].T, subjects.exposure[order]
    if influence == "linear":
        exposure = exposure - exposure.mean()  # an amount may lie far from 0
    mediator, y_star = np.zeros(len(order)), response.y_star[order]
    censoring = _Censoring(
        response.y[order],
        response.known[order],
        response.outlived[order],
        response.hazard,
        response.mean_beyond,
    )
    values = np.full((4, len(chosen)), np.nan)
    _walk(
        np.ascontiguousarray(np.vstack([covariates, exposure, mediator, y_star])),
        np.ascontiguousarray(np.vstack([covariates, mediator, y_star])),
        censoring,
        order,
        first,
        scores,
        chosen,
        influence == "linear",
        values,
    )
    return StepValues(*values)


@fast
def _walk(
    zaby: Floats,
    zby: Floats,
    censoring: _Censoring,
    order: Ints,
    first: int,
    scores: Floats,
    chosen: Ints,
    linear: bool,
    values: Floats,
) -> None:
    """`zaby` holds the rows (Z, A, B, Y*) and `zby` the rows (Z, B, Y*); B is filled in here."""
    z, n = len(zby) - 2, len(order)
    a, b, y = zaby[z], zaby[z + 1], zaby[z + 2]
    gram, coefficients = np.empty((z + 3, z + 3)), np.empty(z + 2)
    ones, present = np.empty(n), np.empty(z + 1)
    fit_a, fit_b, fit_y, u = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    pi, rho, y_k = np.empty(n), np.empty(n), np.empty(n)
    pi_start, rho_start = np.empty(z + 1), np.empty(z + 1)
    ones.fill(1)
    pi_start.fill(0)
    for t in range(len(chosen)):
        j = first + t
        stop, switched = min(j + 1, n), t == 0 or chosen[t] != chosen[t - 1]
        if switched:
            for i in range(n):
                b[i] = zby[z, i] = scores[chosen[t], order[i]]
        cross_products(zaby, ones, j, z + 3, gram)
        factor(gram, z + 2, _ALIASED)
        solve(gram, z + 1, coefficients)
        zeta = coefficients[z]
        predict(zaby, coefficients, z + 1, stop, fit_b)
        solve(gram, z + 2, coefficients)
        beta = coefficients[z + 1]
        if linear:
            predict(zaby, coefficients, z + 2, stop, fit_y)
            solve(gram, z, coefficients)
            predict(zaby, coefficients, z, stop, fit_a)
            on_beta, on_zeta = zeta * j / gram[z + 1, z + 1] ** 2, beta * j / gram[z, z] ** 2
            for i in range(stop):
                paths = on_beta * (y[i] - fit_y[i]) + on_zeta * (a[i] - fit_a[i])
                u[i] = beta * zeta + (b[i] - fit_b[i]) * paths
        else:
            for c in range(z + 1):
                present[c] = gram[c, c]
            logistic(zby, a, present, j, stop, z, pi_start, pi)
            if switched:
                for c in range(z + 1):
                    rho_start[c] = pi_start[c]
            logistic(zby, a, present, j, stop, z + 1, rho_start, rho)
            cross_products(zby, a, j, z + 2, gram)
            factor(gram, z + 1, _ALIASED)
            solve(gram, z + 1, coefficients)
            predict(zby, coefficients, z + 1, stop, fit_y)
            _augment(censoring, a, b, j, stop, y_k)
            slope = coefficients[z]
            for i in range(stop):
                p, q = min(max(pi[i], CLIP), 1 - CLIP), min(max(rho[i], CLIP), 1 - CLIP)
                ratio, moved = (1 - q) * p / (q * (1 - p)), slope * (b[i] - fit_b[i])
                exposed = ((1 - ratio) * (y_k[i] - fit_y[i]) + moved) / p
                u[i] = slope * zeta + a[i] * exposed - (1 - a[i]) * moved / (1 - p)
        mean = variance = 0.0
        for i in range(j):
            mean += u[i] / j
        for i in range(j):
            variance += (u[i] - mean) * (u[i] - mean)
        values[0, t], values[1, t], values[2, t] = beta * zeta, mean, math.sqrt(variance / j)
        if j < n:
            values[3, t] = u[j]


@fast
def _augment(censoring: _Censoring, a: Floats, b: Floats, j: int, stop: int, y_k: Floats) -> None:
    """Augment Y with, at each censoring time, its line on B among the exposed still observed."""
    y, outlived, hazard = censoring.y, censoring.outlived, censoring.hazard
    times = len(hazard)
    bins, lines = np.zeros((times + 1, 5)), np.zeros((times + 1, 4))
    for i in range(j):
        s = outlived[i]
        bins[s, 0] += a[i]
        bins[s, 1] += a[i] * b[i]
        bins[s, 2] += a[i] * y[i]
        bins[s, 3] += a[i] * b[i] * b[i]
        bins[s, 4] += a[i] * b[i] * y[i]
    count = sum_b = sum_y = sum_bb = sum_by = 0.0
    for s in range(times - 1, -1, -1):
        count, sum_b, sum_y = count + bins[s + 1, 0], sum_b + bins[s + 1, 1], sum_y + bins[s + 1, 2]
        sum_bb, sum_by = sum_bb + bins[s + 1, 3], sum_by + bins[s + 1, 4]
        spread = count * sum_bb - sum_b * sum_b
        if count >= FEWEST_FOR_A_LINE and spread > _ALIASED * count * sum_bb:
            lines[s, 1] = (count * sum_by - sum_b * sum_y) / spread
            lines[s, 0] = (sum_y - lines[s, 1] * sum_b) / count
        else:
            lines[s, 0] = censoring.mean_beyond[s]
    # Columns 0 and 1 become the line's term at censoring; 2 and 3 its integral while at risk.
    for s in range(times):
        for c in range(2):
            lines[s + 1, c + 2] = lines[s, c + 2] + hazard[s] * lines[s, c]
            lines[s, c] *= 1 - hazard[s]
    for i in range(stop):
        s, lost = outlived[i], 0.0 if censoring.known[i] else 1.0
        y_k[i] = y[i] + lost * (lines[s, 0] + lines[s, 1] * b[i]) - lines[s, 2] - lines[s, 3] * b[i]
