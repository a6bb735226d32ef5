"""Kaplan-Meier curves of survival, as life tables: their limits, and the log-rank test.

docs/method.md: "Kaplan-Meier curves". The curve of censoring is in response.py.

A life table has a row for each distinct `time`, with the numbers `at_risk` and of `events` then,
and the Kaplan-Meier `survival` just after. A stored result holds one for each group. These
numbers are for the figure of the curves: they are unadjusted, and no estimate depends on them.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from omicsmed._compiled import Flags, Floats


def life_table(time: Floats, event: Flags) -> pd.DataFrame:
    """The product of 1 - events / at_risk, with a row for each distinct time."""
    times, index, leaving = np.unique(time, return_inverse=True, return_counts=True)
    events = np.bincount(index[np.asarray(event, np.bool_)], minlength=len(times))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    columns = {"time": times, "at_risk": at_risk, "events": events, "censored": leaving - events}
    return pd.DataFrame(columns | {"survival": np.cumprod(1 - events / at_risk)})


def survival_limits(table: pd.DataFrame, confidence: float) -> tuple[Floats, Floats]:
    """Return the pointwise lower and upper limits of the curve at each row of its life table.

    With d events among n at risk, Greenwood's variance of log S is V = Σ d / (n (n - d)). The
    limits are S^exp(±z √V / |log S|), as in R's `survfit(conf.type = "log-log")`. Where S is 0 or
    1 they are S.
    """
    n, d, survival = (table[name].to_numpy(float) for name in ("at_risk", "events", "survival"))
    between = (survival > 0) & (survival < 1)
    variance = np.cumsum(d[between] / (n[between] * (n[between] - d[between])))
    margin = np.zeros(len(table))
    margin[between] = ndtri((1 + confidence) / 2) * np.sqrt(variance) / -np.log(survival[between])
    return survival ** np.exp(margin), survival ** np.exp(-margin)


def log_rank_p(first: pd.DataFrame, second: pd.DataFrame) -> float | None:
    """Return the two-sided p-value of the log-rank test of two life tables.

    At each time, n are at risk and d have the event; n₁ and d₁ of them are in the first group.
    (Σ d₁ - d n₁/n)² / Σ d (n₁/n) (1 - n₁/n) (n - d)/(n - 1) is χ² with one degree of freedom. The
    p-value is None if the variance is 0, as when no event falls while both groups are at risk.
    """
    events = pd.concat([first, second]).groupby("time")["events"].sum()
    times, d = events.index.to_numpy(float), events.to_numpy(float)
    n_first = number_at_risk(first, times)
    n = n_first + number_at_risk(second, times)
    share = n_first / n
    variance = np.sum(d * share * (1 - share) * (n - d) / np.maximum(n - 1, 1))
    if variance == 0:
        return None
    excess = first["events"].sum() - np.sum(d * share)
    return float(chdtrc(1, excess**2 / variance))


def number_at_risk(table: pd.DataFrame, times: Floats) -> Floats:
    """Count those whose follow-up lasts at least until each of some times."""
    next_rows = np.searchsorted(table["time"].to_numpy(float), times)
    return np.append(table["at_risk"].to_numpy(float), 0)[next_rows]
