"""What is true of a scenario's population, by quadrature: its censoring rate and its effects."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from omicsmed._compiled import Floats
from omicsmed.schemas.settings import Influence, TimeScale
from omicsmed.simulate.effects import Grid, Scale, indirect_effect, rate_censoring
from omicsmed.simulate.scenarios import CASE_SHARE, COVARIATE_SHARE, Paths, Scenario

_NODES = np.linspace(-7, 7, 2801)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


def chance_of_exposure(scenario: Scenario, z: Floats) -> Floats:
    """P(A = 1 | Z)."""
    return scenario.exposed_share + scenario.z_on_exposure * (z - COVARIATE_SHARE)


@cache
def doses() -> tuple[Floats, Floats]:
    """The values of a numeric exposure, and their chances.

    A third are 0 and the rest fall off geometrically, as pack-years do. Their standard deviation
    is that of two equal groups, so that a scenario's effects are as strong with either.
    """
    levels = np.arange(20.0)
    chances = 0.8**levels * np.where(levels == 0, 2, 1)
    chances /= chances.sum()
    return levels / (2 * math.sqrt(chances @ (levels - chances @ levels) ** 2)), chances


def _strata(scenario: Scenario) -> Iterator[tuple[float, int, float, float]]:
    """Each (A, Z) with its probability and its mean log survival time."""
    for z, exposed in enumerate(chance_of_exposure(scenario, np.array([0.0, 1.0]))):
        levels, chances = doses() if scenario.dose else ((0, 1), (1 - exposed, exposed))
        for a, chance in zip(levels, chances, strict=True):
            share = chance * (COVARIATE_SHARE if z else 1 - COVARIATE_SHARE)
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
    exposures, weights = [], []
    for a, _, share, mean in _strata(scenario):
        time = np.exp(mean + _spread(scenario) * _NODES)
        if step := scenario.time_step:
            # A death is seen unless censoring falls in an earlier step.
            time = (np.ceil(time / step) - 1) * step
        exposures.append(time * scenario.censoring_ratio**a)
        weights.append(share * _WEIGHTS)
    return rate_censoring(scenario.censoring, np.array(exposures), np.array(weights))


@lru_cache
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


def case_threshold(scenario: Scenario) -> float:
    """The value of log time above which a two-valued outcome is a case."""
    return log_horizon(scenario, 1 - CASE_SHARE)


@lru_cache
def strongest_effect(
    scenario: Scenario, quantile: float, influence: Influence, time_scale: TimeScale = "log"
) -> tuple[int, float]:
    """The CpG with the largest absolute indirect effect, and that effect with its sign."""
    scale = {
        "survival": Scale(time_scale, log_horizon(scenario, quantile)),
        "continuous": Scale("log", math.inf),
        "skewed": Scale("linear", math.inf),
        "two-valued": Scale("case", case_threshold(scenario)),
    }[scenario.outcome]
    effects = {
        paths: indirect_effect(_grid(scenario, paths), paths, scale, influence)
        for paths in set(scenario.leading)
    }
    by_cpg = np.array([effects[paths] for paths in scenario.leading] or [0.0])
    cpg = int(np.argmax(np.abs(by_cpg)))
    return cpg, float(by_cpg[cpg])


def _grid(scenario: Scenario, paths: Paths) -> Grid:
    """Each stratum at each value of one CpG's own noise."""
    a, z, share, mean = np.array(list(_strata(scenario))).T[:, :, None]
    total = scenario.direct + sum(zeta * beta for zeta, beta in scenario.leading)
    cpg = paths.zeta * a + scenario.z_on_leading * z + _NODES
    unexposed = mean - total * a + paths.beta * _NODES
    rest = math.sqrt(_spread(scenario) ** 2 - paths.beta**2)
    return Grid(share * _WEIGHTS, a, z, cpg, unexposed, total, rest)
