"""The two terms of each subject's one-step value, on growing prefixes of the subjects.

docs/method.md: "One-step values". A row of the result has, for one prefix, the sums of the terms f
and g and of f², fg and g², then the next subject's f and g. Data are variables x subjects, in the
ordering's order. `prefixes` are ascending numbers of subjects, and `anchors` flags those at which
every subject is evaluated afresh. Elsewhere only those who are new to the prefix are, and are added
to the sums before.
"""

from typing import NamedTuple

import numpy as np

from omicsmed._compiled import Flags, Floats, Ints, fast
from omicsmed.stats.kernels.fits import ALIASED, expit, predict, subjects

CLIP = 0.02  # propensities are kept this far from 0 and 1, so no weight passes 50
FEWEST_FOR_A_LINE = 20  # exposed subjects at risk. With fewer, Ê(B, s) is everyone's mean


class Censoring(NamedTuple):
    """The fields of a `Response`, with its subjects in the order of the data."""

    y: Floats
    known: Flags
    outlived: Ints
    hazard: Floats
    mean_beyond: Floats


class Models(NamedTuple):
    """Coefficients on each prefix."""

    pi: Floats  # of A on Z
    rho: Floats  # of A on (Z, B)
    mediator: Floats  # of B on (Z, A)
    outcome: Floats  # of Y* on (Z, B), among the exposed
    scale: Floats  # what f is divided by


@fast
def linear_terms(data: Floats, fits: Floats, prefixes: Ints, anchors: Flags) -> Floats:
    """f = e_B e and g = e_B e_A, where `data` is (Z, A, B, Y*) and `fits` fit its last three.

    `fits` is prefixes x 3 x variables: the coefficients of A, of B and of Y* on what precedes each.
    """
    z, n = len(data) - 3, data.shape[1]
    f, g, fit_b, sums = np.empty(n), np.empty(n), np.empty(n), np.empty((len(prefixes), 7))
    for t in range(len(prefixes)):
        start, stop = 0 if anchors[t] else prefixes[t - 1], min(prefixes[t] + 1, n)
        predict(data, fits[t, 0, :z], start, stop, g)
        predict(data, fits[t, 1, : z + 1], start, stop, fit_b)
        predict(data, fits[t, 2, : z + 2], start, stop, f)
        for i in subjects(start, stop):
            e_b = data[z + 1, i] - fit_b[i]
            f[i], g[i] = e_b * (data[z + 2, i] - f[i]), e_b * (data[z, i] - g[i])
        _add_up(f, g, start, prefixes[t], t, sums)
    return sums


@fast
def nonparametric_terms(
    with_exposure: Floats,
    without_exposure: Floats,
    censoring: Censoring,
    models: Models,
    prefixes: Ints,
    anchors: Flags,
) -> Floats:
    """f = A/π (1 - r)(Y_B - μ) / `scale` and g = e_B (A/π - (1 - A)/(1 - π)).

    The data `with_exposure` start with (Z, A), and those `without_exposure` with (Z, B).
    """
    z, n, done, sums = models.pi.shape[1], len(censoring.y), 0, np.empty((len(prefixes), 7))
    a, b = with_exposure[z], without_exposure[z]
    f, g, pi, rho, y_b = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    bins, lines = np.zeros((len(censoring.hazard) + 1, 5)), np.zeros((len(censoring.hazard) + 1, 4))
    for t in range(len(prefixes)):
        j = prefixes[t]
        start, stop, per = 0 if anchors[t] else done, min(j + 1, n), 1 / models.scale[t]
        if _bin_exposed(censoring, a, b, done, j, bins):
            _fit_lines(censoring, bins, lines)
        for i in subjects(start, stop):
            s, lost = np.uint64(censoring.outlived[i]), 0.0 if censoring.known[i] else 1.0
            at_risk = lines[s, 2] + lines[s, 3] * b[i]
            y_b[i] = censoring.y[i] + lost * (lines[s, 0] + lines[s, 1] * b[i]) - at_risk
        predict(without_exposure, models.pi[t], start, stop, pi)
        predict(without_exposure, models.rho[t], start, stop, rho)
        predict(without_exposure, models.outcome[t], start, stop, f)
        predict(with_exposure, models.mediator[t], start, stop, g)
        for i in subjects(start, stop):
            p, q = min(max(expit(pi[i]), CLIP), 1 - CLIP), min(max(expit(rho[i]), CLIP), 1 - CLIP)
            over = 1 / (q * p * (1 - p))
            f[i] = a[i] * (q - p) * over * (y_b[i] - f[i]) * per
            g[i] = (a[i] - p) * q * over * (b[i] - g[i])
        _add_up(f, g, start, j, t, sums)
        done = j
    return sums


@fast
def _add_up(f: Floats, g: Floats, start: int, j: int, t: int, sums: Floats) -> None:
    """Fill row `t` of `sums` from the terms `f` and `g` of the subjects from `start` to `j`."""
    sum_f = sum_g = sum_ff = sum_fg = sum_gg = 0.0
    for i in subjects(start, j):
        sum_f, sum_g = sum_f + f[i], sum_g + g[i]
        sum_ff, sum_fg, sum_gg = sum_ff + f[i] * f[i], sum_fg + f[i] * g[i], sum_gg + g[i] * g[i]
    for c, total in enumerate((sum_f, sum_g, sum_ff, sum_fg, sum_gg)):
        sums[t, c] = total + (sums[t - 1, c] if start else 0.0)
    sums[t, 5], sums[t, 6] = (f[j], g[j]) if j < len(f) else (np.nan, np.nan)


@fast
def _bin_exposed(
    censoring: Censoring, a: Floats, b: Floats, start: int, stop: int, bins: Floats
) -> bool:
    """Add the exposed to the sums of the last censoring time they outlived; say if any were.

    `a` and `b` are the exposure and the CpG, taken from subject `start` to `stop`. `bins` is
    (censoring times + 1) x 5, for the sums of 1, B, Y, B² and BY.
    """
    added = False
    for i in subjects(start, stop):
        if a[i]:
            s, y, added = censoring.outlived[i], censoring.y[i], True
            for c, term in enumerate((1.0, b[i], y, b[i] * b[i], b[i] * y)):
                bins[s, c] += term
    return added


@fast
def _fit_lines(censoring: Censoring, bins: Floats, lines: Floats) -> None:
    """Fit Ê(B, s) at each censoring time.

    `bins` are those of `_bin_exposed`, and `lines` is (censoring times + 1) x 4. Its columns 0 and
    1 get the intercept and slope at censoring, and 2 and 3 their integrals while at risk.
    """
    hazard = censoring.hazard
    count = sum_b = sum_y = sum_bb = sum_by = intercept = slope = 0.0
    for s in range(len(hazard), 0, -1):
        count, sum_b, sum_y = count + bins[s, 0], sum_b + bins[s, 1], sum_y + bins[s, 2]
        sum_bb, sum_by = sum_bb + bins[s, 3], sum_by + bins[s, 4]
        spread = count * sum_bb - sum_b * sum_b
        if count >= FEWEST_FOR_A_LINE and spread > ALIASED * count * sum_bb:
            over = 1 / spread
            lines[s - 1, 0] = (sum_y * sum_bb - sum_b * sum_by) * over
            lines[s - 1, 1] = (count * sum_by - sum_b * sum_y) * over
        else:
            lines[s - 1, 0], lines[s - 1, 1] = censoring.mean_beyond[s - 1], 0.0
    for s in range(len(hazard)):
        intercept, slope = intercept + hazard[s] * lines[s, 0], slope + hazard[s] * lines[s, 1]
        lines[s + 1, 2], lines[s + 1, 3] = intercept, slope
        lines[s, 0] *= 1 - hazard[s]
        lines[s, 1] *= 1 - hazard[s]
