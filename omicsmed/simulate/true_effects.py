"""What the estimator aims at in a known population, as weighted sums over a grid of subjects."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import exp1, ndtr, ndtri

from omicsmed._compiled import Floats
from omicsmed.schemas.settings import Influence
from omicsmed.simulate.scenarios import PlantedCpg

# Root searches for a log time or a log rate stay within this, where exp() is still finite.
LARGEST_LOG = 300


class PopulationGrid(NamedTuple):
    """Kinds of subjects. The arrays broadcast to strata x points; `cpg` ascends in a stratum."""

    share: Floats  # of the population; they sum to 1
    exposure: Floats
    confounder: Floats
    cpg: Floats  # the value of the CpG whose effect is wanted
    unexposed: Floats  # log survival time without its error, had they not been exposed
    total: float  # the effect on it of a unit of exposure
    # The standard deviation of its normal error. None stands for the log of an exponential.
    spread: float | None


class ResponseScale(NamedTuple):
    """How the response follows from log survival time X.

    It is min(X, limit) for "log", the exponential of that for "linear", and X > limit for "case".
    """

    kind: Literal["log", "linear", "case"]
    limit: float

    def expected(self, location: Floats, spread: float | None) -> Floats:
        """The mean response, where X is `location` plus an error as in `PopulationGrid`."""
        if spread is None:
            return self._expected_if_exponential(location)
        if self.limit == math.inf:
            return location if self.kind == "log" else np.exp(location + spread**2 / 2)
        z = (location - self.limit) / spread
        if self.kind == "case":
            return np.asarray(ndtr(z))
        if self.kind == "linear":
            before_limit = np.exp(location + spread**2 / 2) * ndtr(-z - spread)
            return np.asarray(before_limit + math.exp(self.limit) * ndtr(z))
        beyond_limit = z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(location - spread * beyond_limit)

    def _expected_if_exponential(self, log_mean: Floats) -> Floats:
        hazard_to_limit = np.exp(self.limit - log_mean)
        if self.kind == "log":
            return np.asarray(log_mean - np.euler_gamma - exp1(hazard_to_limit))
        assert self.kind == "linear"
        return np.asarray(-np.exp(log_mean) * np.expm1(-hazard_to_limit))


def indirect_effect(
    grid: PopulationGrid, cpg: PlantedCpg, scale: ResponseScale, influence: Influence
) -> float:
    """One CpG's true effect, with its sign, as the influence function defines it."""
    on_log_time = cpg.zeta * cpg.beta
    if on_log_time == 0:
        return 0.0
    if influence == "nonparametric":
        # The natural indirect effect under exposure, which no rescaling of the CpG changes.
        exposed = grid.unexposed + grid.total
        with_shift = scale.expected(exposed, grid.spread)
        without_shift = scale.expected(exposed - on_log_time, grid.spread)
        return float(np.sum(grid.share * (with_shift - without_shift)))

    # The product of two least-squares coefficients, with the CpG as its normal score.
    midpoints = np.cumsum(grid.share, axis=1) - grid.share / 2
    share_below = sum(
        np.interp(grid.cpg, values, shares)
        for values, shares in zip(grid.cpg, midpoints, strict=True)
    )
    score = ndtri(np.clip(share_below, 1e-15, 1 - 1e-15))
    response = scale.expected(grid.unexposed + grid.total * grid.exposure, grid.spread)
    zeta = _last_coefficient(score, [grid.confounder, grid.exposure], grid.share)
    beta = _last_coefficient(response, [grid.confounder, grid.exposure, score], grid.share)
    return zeta * beta


def _last_coefficient(response: Floats, terms: list[Floats], weights: Floats) -> float:
    """The last term's coefficient in a weighted least-squares fit with an intercept."""
    root = np.sqrt(weights)
    design = np.column_stack([(root * term).ravel() for term in [np.ones(1), *terms]])
    coefficients = np.linalg.lstsq(design, (root * response).ravel())[0]
    return float(coefficients[-1])


def censoring_hazard(censored: float, times: Floats, shares: Floats) -> float:
    """The constant hazard that censors the share `censored` of a population.

    `shares` of the population would die at `times`.
    """
    if censored == 0:
        return 0.0

    def excess(log_rate: float) -> float:
        return float(np.sum(-np.expm1(-math.exp(log_rate) * times) * shares)) - censored

    return math.exp(brentq(excess, -LARGEST_LOG, LARGEST_LOG))
