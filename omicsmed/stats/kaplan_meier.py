"""The Kaplan-Meier curve of survival, for the figures. That of censoring is in response.py."""

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags, Floats


def life_table(time: Floats, event: Flags) -> pd.DataFrame:
    """The product of 1 - events / at_risk, with a row for each distinct time."""
    times, index, leaving = np.unique(time, return_inverse=True, return_counts=True)
    events = np.bincount(index[np.asarray(event, np.bool_)], minlength=len(times))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    columns = {"time": times, "at_risk": at_risk, "events": events, "censored": leaving - events}
    return pd.DataFrame(columns | {"survival": np.cumprod(1 - events / at_risk)})
