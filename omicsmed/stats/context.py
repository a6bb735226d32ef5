"""Familiar results that put the mediation estimate in context."""

import math

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags, Floats
from omicsmed.schemas.result import Effect, Interval
from omicsmed.stats import cox
from omicsmed.stats.regression import exposure_coefficient
from omicsmed.stats.subjects import Subjects


def life_table(time: Floats, event: Flags) -> pd.DataFrame:
    """The Kaplan-Meier curve, with a row for each distinct time."""
    times, index, leaving = np.unique(time, return_inverse=True, return_counts=True)
    events = np.bincount(index[np.asarray(event, np.bool_)], minlength=len(times))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    columns = {"time": times, "at_risk": at_risk, "events": events, "censored": leaving - events}
    return pd.DataFrame(columns | {"survival": np.cumprod(1 - events / at_risk)})


def exposure_effect(
    subjects: Subjects, confidence: float, mediator: Floats | None = None
) -> Effect:
    """`exposure_coefficient`, as result.json holds it."""
    found = exposure_coefficient(subjects, confidence, mediator)
    return Effect(**found._asdict(), time_ratio=math.exp(min(found.estimate, 700)))


def hazard_ratio(subjects: Subjects, mediator: Floats, confidence: float) -> Interval | None:
    """`cox.hazard_ratio`, as result.json holds it."""
    found = cox.hazard_ratio(subjects, mediator, confidence)
    return Interval(estimate=found[0], lower=found[1], upper=found[2]) if found else None
