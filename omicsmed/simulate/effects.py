"""What the estimator aims at in a known population, as weighted sums over a grid of people."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from omicsmed._compiled import Floats
from omicsmed.schemas.settings import Influence
from omicsmed.simulate.scenarios import Paths


class Grid(NamedTuple):
    """Kinds of people. The arrays broadcast to strata x points, and `cpg` ascends in a stratum."""

    share: Floats
    exposure: Floats
    confounder: Floats
    cpg: Floats
    unexposed: Floats  # mean log survival time, had they not been exposed
    total: float  # the effect on it of a unit of exposure
    spread: float  # the standard deviation around that mean


class Scale(NamedTuple):
    """How the response follows from log survival time X.

    It is min(X, limit) for "log", the exponential of that for "linear", and X > limit for "case".
    """

    kind: Literal["log", "linear", "case"]
    limit: float

    def expected(self, mean: Floats, spread: float) -> Floats:
        """The mean response, where X is normal."""
        if self.limit == math.inf:
            return mean if self.kind == "log" else np.exp(mean + spread**2 / 2)
        past = (mean - self.limit) / spread
        if self.kind == "case":
            return np.asarray(ndtr(past))
        if self.kind == "linear":
            before = np.exp(mean + spread**2 / 2) * ndtr(-past - spread)
            return np.asarray(before + math.exp(self.limit) * ndtr(past))
        beyond = past * ndtr(past) + np.exp(-(past**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(mean - spread * beyond)


def indirect_effect(grid: Grid, paths: Paths, scale: Scale, influence: Influence) -> float:
    """One CpG's effect, with its sign."""
    if (through := paths.zeta * paths.beta) == 0:
        return 0.0
    if influence == "nonparametric":
        # The natural indirect effect under exposure, which no rescaling of the CpG changes.
        exposed = grid.unexposed + grid.total
        gain = scale.expected(exposed, grid.spread) - scale.expected(exposed - through, grid.spread)
        return float(np.sum(grid.share * gain))

    # The product of two least-squares coefficients, with the CpG as its normal score.
    middles = np.cumsum(grid.share, axis=1) - grid.share / 2
    below = np.sum([np.interp(grid.cpg, *one) for one in zip(grid.cpg, middles, strict=True)], 0)
    score = ndtri(np.clip(below, 1e-15, 1 - 1e-15))
    response = scale.expected(grid.unexposed + grid.total * grid.exposure, grid.spread)
    columns = np.broadcast_arrays(1.0, grid.confounder, grid.exposure, score, response)
    rows = np.column_stack([(np.sqrt(grid.share) * column).ravel() for column in columns])
    on_score, on_response = (np.linalg.lstsq(rows[:, :k], rows[:, k])[0][-1] for k in (3, 4))
    return float(on_score * on_response)


def rate_censoring(censored: float, times: Floats, shares: Floats) -> float:
    """The constant hazard that censors this share of people who would die at these times."""
    if censored == 0:
        return 0.0

    def excess(log_rate: float) -> float:
        return float(np.sum(-np.expm1(-math.exp(log_rate) * times) * shares)) - censored

    return math.exp(brentq(excess, -300, 300))
