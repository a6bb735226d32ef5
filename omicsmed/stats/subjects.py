"""The checked per-subject data that every estimator starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsmed._compiled import Flags, Floats
from omicsmed._errors import InputError
from omicsmed._limits import MIN_EVENTS
from omicsmed.schemas.study import Method
from omicsmed.stats.checks import check_cohort
from omicsmed.stats.response import Response, build_response


@dataclass(frozen=True)
class Subjects:
    """A cohort as the fits see it."""

    time: Floats
    event: Flags
    exposure: Floats
    covariates: Floats  # subjects x columns: the intercept, then standardized covariates
    response: Response
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.time)


def prepare_subjects(
    time: ArrayLike,
    event: ArrayLike,
    exposure: ArrayLike,
    covariates: ArrayLike | None,
    method: Method,
) -> Subjects:
    """Validate the outcome, exposure and covariates, and build the response."""
    times = _numbers("time", time, None)
    if np.any(times <= 0):
        raise InputError(
            f"time must be above 0, on its natural scale and not logged, but row "
            f"{np.argmax(times <= 0)} holds {times[times <= 0][0]:g}."
        )
    n = len(times)
    died, exposed = _indicator("event", event, n), _indicator("exposure", exposure, n)
    frame = pd.DataFrame(index=range(n)) if covariates is None else _frame(covariates)
    names = [name if isinstance(name, str) else f"covariate {name}" for name in frame.columns]
    design = np.empty((n, len(names)))
    for k, name in enumerate(names):
        design[:, k] = _numbers(name, frame.iloc[:, k], n)
    warnings = check_cohort(times, died, exposed, design, names)
    response = build_response(times, died, method.horizon_quantile, method.horizon)
    if (counted := int(np.sum(died & (times < response.horizon)))) < MIN_EVENTS:
        warnings.append(
            f"Only {counted} of the {died.sum()} events come before the horizon, "
            f"{response.horizon:g}, and later ones do not count. The result says next to nothing "
            "about survival. Give a later horizon, in the unit of the time column."
        )
    standardized = (design - design.mean(axis=0)) / design.std(axis=0)
    return Subjects(
        time=times,
        event=died,
        exposure=exposed.astype(np.float64),
        covariates=np.column_stack([np.ones(n), standardized]),
        response=response,
        warnings=warnings,
    )


def _frame(covariates: ArrayLike) -> pd.DataFrame:
    try:
        return pd.DataFrame(covariates)
    except ValueError:
        raise InputError("covariates must be a samples x covariates table.") from None


def _numbers(name: str, values: ArrayLike, n: int | None) -> Floats:
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must hold numbers only. omicsmed.mediate encodes labels and leaves out "
            "samples with gaps."
        ) from None
    if numbers.ndim != 1 or (n is not None and len(numbers) != n):
        expected = "" if n is None else f" ({n}, as in time)"
        raise InputError(f"{name} needs one value a sample{expected}, not shape {numbers.shape}.")
    if not np.isfinite(numbers).all():
        raise InputError(
            f"{name} is missing or infinite in row {np.argmin(np.isfinite(numbers))}. "
            "Leave such samples out, as omicsmed.mediate does."
        )
    return numbers


def _indicator(name: str, values: ArrayLike, n: int) -> Flags:
    numbers = _numbers(name, values, n)
    if not np.isin(numbers, (0, 1)).all():
        seen = ", ".join(f"{value:g}" for value in np.unique(numbers)[:10])
        raise InputError(f"{name} must be coded 0 or 1, but holds {seen}.")
    return np.asarray(numbers == 1)
