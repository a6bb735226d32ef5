"""Least squares on all subjects: the total and direct effects, and that through some columns."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from omicsmed._compiled import Floats
from omicsmed.stats.subjects import Subjects


class Estimate(NamedTuple):
    """A signed effect with two-sided limits and p-value."""

    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float

    @classmethod
    def normal(cls, estimate: float, se: float, confidence: float, tests: int = 1) -> "Estimate":
        """From the normal distribution, at a level divided by `tests`."""
        half_width = -float(ndtri((1 - confidence) / (2 * tests))) * se
        p_value = min(1.0, 2 * tests * float(ndtr(-abs(estimate) / se))) if se else 1.0
        return cls(estimate, se, estimate - half_width, estimate + half_width, p_value)


def span(columns: Floats) -> Floats:
    """An orthonormal basis of some columns, which may be collinear."""
    norms = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns / np.where(norms > 0, norms, 1), full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-9])


def residuals(values: Floats, basis: Floats) -> Floats:
    """What an orthonormal basis leaves of a column, or of several."""
    return values - basis @ (basis.T @ values)


def exposure_coefficient(
    subjects: Subjects, confidence: float, mediator: Floats | None = None
) -> Estimate:
    """The exposure's total effect on Y*, or its direct effect beside `mediator`.

    The two differ by exactly that mediator's βζ. Standard errors are robust ones (HC1).
    """
    estimate, terms, leverage = _fit(subjects, [] if mediator is None else [mediator])
    se = np.linalg.norm(terms) / np.sqrt(1 - leverage.mean())
    return Estimate.normal(estimate, float(se), confidence)


def effect_through(subjects: Subjects, columns: Floats, confidence: float) -> Estimate:
    """How far the exposure's coefficient falls when `columns` join the covariates."""
    estimates, contributions = [], []
    for estimate, terms, leverage in (_fit(subjects, []), _fit(subjects, [columns])):
        estimates.append(estimate)
        # The only subject of a covariate level is fitted exactly, and contributes nothing.
        contributions.append(terms / np.where(leverage < 1 - 1e-9, 1 - leverage, np.inf))
    se = np.linalg.norm(contributions[0] - contributions[1])
    return Estimate.normal(estimates[0] - estimates[1], float(se), confidence)


def _fit(subjects: Subjects, held: list[Floats]) -> tuple[float, Floats, Floats]:
    """The exposure's coefficient, each subject's term in its error, and their leverages."""
    basis = span(np.column_stack([subjects.covariates, *held]))
    exposure, y = residuals(subjects.exposure, basis), residuals(subjects.response.y_star, basis)
    weight = exposure / (exposure @ exposure)
    estimate = float(weight @ y)
    return estimate, weight * (y - estimate * exposure), (basis**2).sum(axis=1) + weight * exposure
