"""Pooling the two paths over cohorts, and the test of replication.

docs/method.md: "Several cohorts".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from omicsmed._compiled import Floats
from omicsmed.stats import multiple


class Pooled(NamedTuple):
    """One path's fixed-effect estimate for each of m CpGs. NaN where no cohort has the CpG."""

    value: Floats
    se: Floats
    p_heterogeneity: Floats
    """Of Cochran's Q. NaN for fewer than two cohorts."""

    @property
    def p_two_sided(self) -> Floats:
        """2 Φ(−|value| / se)."""
        return np.asarray(2 * ndtr(-np.abs(self.value / self.se)))


def pool(values: Floats, errors: Floats) -> Pooled:
    """Average the cohorts' estimates by inverse variance.

    With w = 1 / se², the estimate is Σ w x / Σ w and its standard error 1 / √Σ w. Cochran's
    Q = Σ w (x − estimate)² is chi-square, with one degree of freedom fewer than there are cohorts.

    Parameters
    ----------
    values, errors
        Cohorts x m: a path's estimates x and their standard errors. NaN if a cohort lacks a CpG.
    """
    present = ~np.isnan(values + errors)
    weights = np.where(present, 1 / errors**2, 0)
    values = np.where(present, values, 0)
    n_cohorts = present.sum(axis=0)
    total = np.where(n_cohorts > 0, weights.sum(axis=0), np.nan)
    estimate = (weights * values).sum(axis=0) / total
    q = (weights * (values - estimate) ** 2).sum(axis=0)
    p_heterogeneity = np.where(n_cohorts > 1, chdtrc(np.maximum(n_cohorts - 1, 1), q), np.nan)
    return Pooled(estimate, 1 / np.sqrt(total), p_heterogeneity)


def replication_p_values(
    zeta: Pooled, beta: Pooled, first_zeta: Floats, first_beta: Floats
) -> tuple[Floats, Floats]:
    """Test each of m leads in other cohorts, and return its p-value and Holm's adjustment of it.

    Each path is tested one-sided, in the direction first found: Φ(−sign(first) value / se). The
    lead's p-value is the larger of the two. Holm's adjustment is over the leads that have one.

    Parameters
    ----------
    zeta, beta
        The leads' paths, pooled over the other cohorts.
    first_zeta, first_beta
        Their m estimates in the cohort that found them. Only the signs count.
    """
    p_zeta = ndtr(-np.sign(first_zeta) * zeta.value / zeta.se)
    p_beta = ndtr(-np.sign(first_beta) * beta.value / beta.se)
    p_values = np.maximum(p_zeta, p_beta)
    ascending = np.argsort(p_values, kind="stable")[: np.sum(~np.isnan(p_values))]  # NaN sorts last
    adjusted = np.full(len(p_values), np.nan)
    adjusted[ascending] = multiple.holm(p_values[ascending])
    return p_values, adjusted
