"""What is true of a scenario's population, by quadrature: its censoring rate and its effects."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from omicsmed._compiled import Floats
from omicsmed.schemas.settings import Influence
from omicsmed.simulate.scenarios import COVARIATE_SHARE, Paths, Scenario

_NODES = np.linspace(-7, 7, 2801)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


def chance_of_exposure(scenario: Scenario, z: Floats) -> Floats:
    """P(A = 1 | Z)."""
    return scenario.exposed_share + scenario.z_on_exposure * (z - COVARIATE_SHARE)


def _strata(scenario: Scenario) -> Iterator[tuple[int, int, float, float]]:
    """Each (A, Z) with its probability and its mean log survival time."""
    chances = chance_of_exposure(scenario, np.array([0.0, 1.0]))
    for a in (0, 1):
        for z in (0, 1):
            share = COVARIATE_SHARE if z else 1 - COVARIATE_SHARE
            share *= float(chances[z] if a else 1 - chances[z])
            mean = scenario.direct * a + scenario.z_on_time * z
            for zeta, beta in scenario.leading:
                mean += beta * (zeta * a + scenario.z_on_leading * z)
            yield a, z, share, mean


def _spread(scenario: Scenario) -> float:
    """The standard deviation of log survival time within a stratum."""
    return math.hypot(1, scenario.factor_on_time, *(beta for _, beta in scenario.leading))


@lru_cache
def censoring_rate(scenario: Scenario) -> float:
    """The censoring hazard of the unexposed that censors the scenario's share of subjects."""
    if scenario.censoring == 0:
        return 0.0
    exposures, weights = [], []
    for a, _, share, mean in _strata(scenario):
        time = np.exp(mean + _spread(scenario) * _NODES)
        if step := scenario.time_step:
            # A death is seen unless censoring falls in an earlier step.
            time = (np.ceil(time / step) - 1) * step
        exposures.append(time * scenario.censoring_ratio**a)
        weights.append(share * _WEIGHTS)

    def excess(log_rate: float) -> float:
        censored = -np.expm1(-math.exp(log_rate) * np.array(exposures))
        return float(np.sum(censored * np.array(weights))) - scenario.censoring

    return math.exp(brentq(excess, -300, 300))


def log_horizon(scenario: Scenario, quantile: float) -> float:
    """The log of this quantile of the follow-up times, before any rounding."""
    if quantile == 1:
        return math.inf
    rate, spread, strata = censoring_rate(scenario), _spread(scenario), list(_strata(scenario))

    def excess(x: float) -> float:
        followed = sum(
            share
            * float(ndtr((mean - x) / spread))
            * math.exp(-rate * scenario.censoring_ratio**a * math.exp(x))
            for a, _, share, mean in strata
        )
        return 1 - followed - quantile

    return float(brentq(excess, -300, 300))


@lru_cache
def strongest_effect(
    scenario: Scenario, quantile: float, influence: Influence
) -> tuple[int, float]:
    """The CpG with the largest absolute indirect effect, and that effect with its sign."""
    horizon = log_horizon(scenario, quantile)
    effects = {
        paths: _effect(scenario, paths, horizon, influence) for paths in set(scenario.leading)
    }
    by_cpg = np.array([effects[paths] for paths in scenario.leading] or [0.0])
    cpg = int(np.argmax(np.abs(by_cpg)))
    return cpg, float(by_cpg[cpg])


def _effect(scenario: Scenario, paths: Paths, horizon: float, influence: Influence) -> float:
    """What the estimator aims at for one CpG, on log survival time restricted to the horizon."""
    zeta, beta = paths
    if zeta * beta == 0:
        return 0.0
    rest, strata = math.sqrt(_spread(scenario) ** 2 - beta**2), list(_strata(scenario))

    def restricted(mean: Floats) -> Floats:
        """E min(mean + rest ε, horizon)."""
        if horizon == math.inf:
            return mean
        past = (mean - horizon) / rest
        beyond = past * ndtr(past) + np.exp(-(past**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(mean - rest * beyond)

    if influence == "nonparametric":
        # The natural indirect effect in the exposed, which no rescaling of the CpG changes.
        effect = 0.0
        for a, z, _, mean in strata:
            gain = restricted(mean + beta * _NODES) - restricted(mean + beta * (_NODES - zeta))
            effect += a * (COVARIATE_SHARE if z else 1 - COVARIATE_SHARE) * float(_WEIGHTS @ gain)
        return effect

    # The product of two least-squares coefficients, with the CpG as its normal score.
    centres = np.array([zeta * a + scenario.z_on_leading * z for a, z, _, _ in strata])
    shares, moments = np.array([stratum[2] for stratum in strata]), np.zeros((5, 5))
    for (a, z, share, mean), centre in zip(strata, centres, strict=True):
        below = ndtr((centre + _NODES)[:, None] - centres) @ shares
        score = ndtri(np.clip(below, 1e-15, 1 - 1e-15))
        columns = np.array(np.broadcast_arrays(1, z, a, score, restricted(mean + beta * _NODES)))
        moments += share * (columns * _WEIGHTS) @ columns.T
    on_score = np.linalg.solve(moments[:3, :3], moments[:3, 3])[2]
    return float(on_score * np.linalg.solve(moments[:4, :4], moments[:4, 4])[3])
