"""Familiar regression results that put the mediation estimate in context."""

import math
import warnings

import numpy as np
from scipy.special import ndtri
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.regression.linear_model import OLS

from omicsmed._compiled import Flags, Floats
from omicsmed.schemas.result import Effect, Interval
from omicsmed.stats.subjects import Subjects


def exposure_effect(
    subjects: Subjects, confidence: float, mediator: Floats | None = None
) -> Effect:
    """The exposure's total effect on Y*, or its direct effect beside `mediator`.

    The two differ by exactly that mediator's βζ. Standard errors are robust ones.
    """
    held = [] if mediator is None else [mediator]
    design = np.column_stack([subjects.exposure, subjects.covariates, *held])
    fit = OLS(subjects.response.y_star, design).fit(cov_type="HC1")
    lower, upper = fit.conf_int(1 - confidence)[0]
    return Effect(
        estimate=fit.params[0],
        se=fit.bse[0],
        lower=lower,
        upper=upper,
        p_value=fit.pvalues[0],
        time_ratio=math.exp(min(fit.params[0], 700)),
    )


def hazard_ratio(subjects: Subjects, mediator: Floats, confidence: float) -> Interval | None:
    """The adjusted Cox hazard ratio per unit of `mediator`, over the whole follow-up."""
    if subjects.event is None:
        return None
    design = np.column_stack([mediator, subjects.exposure, subjects.covariates[:, 1:]])
    coefficients, errors = cox(subjects.time, subjects.event, design)
    half_width = -ndtri((1 - confidence) / 2) * errors[0]
    if not abs(coefficients[0]) + half_width < 50:
        return None
    estimate, lower, upper = np.exp(coefficients[0] + np.array([0, -half_width, half_width]))
    return Interval(estimate=estimate, lower=lower, upper=upper)


def cox(time: Floats, event: Flags, design: Floats) -> tuple[Floats, Floats]:
    """Coefficients and standard errors with Efron's ties; NaN where the fit fails."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A level without events has no finite coefficient, which leaves the others sound.
        warnings.simplefilter("ignore")
        try:
            fit = PHReg(time, design, status=event, ties="efron").fit()
            return fit.params, fit.bse
        except np.linalg.LinAlgError:
            return np.full(design.shape[1], np.nan), np.full(design.shape[1], np.nan)
