"""The estimator written out literally, a refit for every prefix and CpG. Slow and obvious."""

import math

import numpy as np
from scipy import optimize, special, stats


def normal_scores(column):
    seen = ~np.isnan(column)
    scores = np.zeros(len(column))
    scores[seen] = stats.norm.ppf((stats.rankdata(column[seen]) - 3 / 8) / (seen.sum() + 1 / 4))
    return scores


def response(time, event, quantile=0.9, scale=np.log):
    if event is None:
        y, none = time - time.mean(), np.empty((len(time), 0))
        return y, y, none, none, np.empty(0)
    horizon = np.sort(time)[math.ceil(round(quantile * len(time), 9)) - 1]
    x, known = scale(np.minimum(time, horizon)), (event == 1) | (time >= horizon)
    s = np.unique(x[~known])
    beyond = x[:, None] > s
    counted = (x[:, None] == s) & ~known[:, None]
    at_risk = beyond | counted
    hazard = counted.sum(axis=0) / at_risk.sum(axis=0)
    martingale = counted - at_risk * hazard
    weight = known / np.array([np.prod(1 - hazard[s < value]) for value in x])
    y = weight * (x - np.mean(weight * x))
    mean_beyond = (y @ beyond) / beyond.sum(axis=0)
    return y, y + martingale @ mean_beyond, beyond, martingale, mean_beyond


def independent_columns(design):
    kept = []
    for column in range(design.shape[1]):
        if np.linalg.matrix_rank(design[:, [*kept, column]]) > len(kept):
            kept.append(column)
    return kept


def least_squares(design, outcome, rows):
    """Coefficients, 0 for a column left out, and everyone's residuals."""
    kept = independent_columns(design[rows])
    coefficients = np.zeros((design.shape[1], *outcome.shape[1:]))
    coefficients[kept] = np.linalg.lstsq(design[rows][:, kept], outcome[rows])[0]
    return coefficients, outcome - design @ coefficients


def propensity(design, exposure, rows):
    design = design[:, independent_columns(design[rows])]
    x, a = design[rows], exposure[rows]
    fit = optimize.minimize(
        lambda c: np.sum(np.logaddexp(0, x @ c) - a * (x @ c)),
        np.zeros(x.shape[1]),
        jac=lambda c: x.T @ (special.expit(x @ c) - a),
        hess=lambda c: x.T * (special.expit(x @ c) * special.expit(-x @ c)) @ x,
        method="trust-exact",
        options={"gtol": 1e-8},
    )
    return np.clip(special.expit(design @ fit.x), 0.02, 0.98)


def products(scores, y_star, exposure, z, rows):
    """βζ of every CpG on these rows; 0 for one that does not vary beside (Z, A)."""
    design = np.column_stack([z, exposure])
    coefficients, residuals = least_squares(design, scores, rows)
    rss = np.sum(residuals[rows] ** 2, axis=0)
    beta = y_star[rows] @ residuals[rows] / np.where(rss > 1e-8, rss, np.inf)
    return beta * coefficients[-1]


def one_step_values(b, parts, a, z, rows, influence):
    y, y_star, beyond, martingale, mean_beyond = parts
    coefficients, e_b = least_squares(np.column_stack([z, a]), b, rows)
    zeta = coefficients[-1]
    if influence == "linear":
        coefficients, e_y = least_squares(np.column_stack([z, a, b]), y_star, rows)
        beta, e_a = coefficients[-1], least_squares(z, a, rows)[1]
        through_beta = zeta * e_b * e_y / np.mean(e_b[rows] ** 2)
        return beta * zeta + through_beta + beta * e_a * e_b / np.mean(e_a[rows] ** 2)
    zb, exposed = np.column_stack([z, b]), rows[a[rows] == 1]
    pi, rho = propensity(z, a, rows), propensity(zb, a, rows)
    ratio = (1 - rho) / rho * pi / (1 - pi)
    coefficients, residual = least_squares(zb, y_star, exposed)
    slope, mu, y_k = coefficients[-1], y_star - residual, y.copy()
    for s in range(beyond.shape[1]):
        group, line = exposed[beyond[exposed, s]], mean_beyond[s]
        if len(group) >= 20 and np.ptp(b[group]) > 0:
            line = np.polyval(np.polyfit(b[group], y[group], 1), b)
        y_k += line * martingale[:, s]
    among_exposed = a / pi * ((1 - ratio) * (y_k - mu) + slope * e_b)
    return slope * zeta + among_exposed - (1 - a) / (1 - pi) * slope * e_b


def pooled_se(b, y_star, a, z):
    """The estimate is linear in the exposed's Y*, so each weight is its value at a unit vector."""
    everyone, exposed, zb = np.arange(len(a)), np.flatnonzero(a), np.column_stack([z, b])
    pi, rho = propensity(z, a, everyone), propensity(zb, a, everyone)
    coefficients, e_b = least_squares(np.column_stack([z, a]), b, everyone)
    g = e_b * (a / pi - (1 - a) / (1 - pi))
    slopes, residuals = least_squares(zb, np.eye(len(a))[:, exposed], exposed)
    ratio = (1 - rho) / rho * pi / (1 - pi)
    weights = slopes[-1] * (coefficients[-1] + g.mean()) + a / pi * (1 - ratio) @ residuals / len(a)
    fit, residual = least_squares(zb, y_star, exposed)
    variance = np.sum(residual[exposed] ** 2) / (len(exposed) - zb.shape[1])
    return math.sqrt(variance * weights @ weights + fit[-1] ** 2 * g.var() / len(a))


def selections(mediators, time, event, exposure, covariates, order, q, scale=np.log):
    scores = np.column_stack([normal_scores(column) for column in mediators.T])
    z, y_star = (
        np.column_stack([np.ones(len(time)), covariates]),
        response(time, event, scale=scale)[1],
    )
    effects = np.array([products(scores, y_star, exposure, z, order[:j]) for j in range(q, len(z))])
    chosen = np.abs(effects).argmax(axis=1)
    return chosen, np.sign(effects[np.arange(len(chosen)), chosen])


def one_ordering(mediators, time, event, exposure, covariates, order, q, influence, scale=np.log):
    """The estimate, `se_model` and `se`."""
    z, parts = np.column_stack([np.ones(len(time)), covariates]), response(time, event, scale=scale)
    chosen, signs = selections(mediators, time, event, exposure, covariates, order, q, scale)
    v, sigma = [], []
    for j, k, sign in zip(range(q, len(time)), chosen, signs, strict=True):
        u = one_step_values(
            normal_scores(mediators[:, k]), parts, exposure, z, order[:j], influence
        )
        v.append(sign * u[order[j]])
        sigma.append(u[order[:j]].std())
    v, sigma = np.array(v), np.array(sigma)
    typical = 1 / np.mean(1 / sigma)
    estimate, se_model = typical * np.mean(v / sigma), typical / math.sqrt(len(v))
    return estimate, se_model, se_model * max(1, np.sqrt(np.mean(((v - estimate) / sigma) ** 2)))
