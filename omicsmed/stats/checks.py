"""What a cohort must satisfy before any estimate is attempted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omicsmed import _limits
from omicsmed._errors import InputError


def check_cohort(
    time: NDArray[Any],
    event: NDArray[Any],
    exposure: NDArray[Any],
    design: NDArray[Any],
    names: Sequence[str],
) -> list[str]:
    """Refuse a cohort that is too small or has collinear covariates; return its warnings."""
    n, events, exposed = len(time), int(np.sum(event)), int(np.sum(exposure))
    if n < _limits.MIN_SAMPLES:
        raise InputError(
            f"Only {n} samples can be analysed, and at least {_limits.MIN_SAMPLES} are needed. "
            "Add samples, or leave out a covariate that many of them lack."
        )
    if n > _limits.MAX_SAMPLES:
        raise InputError(
            f"{n:,} samples are past the limit of {_limits.MAX_SAMPLES:,}. "
            "Check that samples and CpGs are not swapped."
        )
    if events < _limits.MIN_EVENTS:
        raise InputError(
            f"Only {events} of {n} samples have an event, and at least {_limits.MIN_EVENTS} "
            "events are needed. Check the event column, or choose another endpoint."
        )
    if min(exposed, n - exposed) < _limits.MIN_GROUP:
        raise InputError(
            f"The exposure has {exposed} exposed and {n - exposed} unexposed samples, and each "
            f"group needs at least {_limits.MIN_GROUP}. Check which values count as exposed."
        )
    most = min(_limits.MAX_COVARIATE_COLUMNS, n // 3)
    if design.shape[1] > most:
        raise InputError(
            f"The covariates make {design.shape[1]} columns, past the limit of {most} for {n} "
            "samples. Leave some out, or merge their categories."
        )
    _refuse_collinear(np.column_stack([design, exposure]).astype(float), [*names, "the exposure"])
    if n >= _limits.WARN_BELOW_SAMPLES:
        return []
    return [
        f"Only {n} samples: below {_limits.WARN_BELOW_SAMPLES} the p-value and the interval may "
        "not keep their stated error rates."
    ]


def _refuse_collinear(columns: NDArray[np.float64], names: Sequence[str]) -> None:
    for name, spread in zip(names, np.ptp(columns, axis=0), strict=True):
        if spread == 0:
            raise InputError(
                f"The covariate {name} has the same value in every analysed sample, so it is "
                "collinear with the intercept. Leave it out."
            )
    centred = columns - columns.mean(axis=0)
    triangle = np.linalg.qr(centred / np.linalg.norm(centred, axis=0)).R
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-4).tolist():
        weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = ", ".join(names[i] for i in np.flatnonzero(np.abs(weights) > 1e-3).tolist())
        raise InputError(
            f"Collinear covariates: {names[k]} is determined by {others}. "
            "Leave one of these covariates out."
        )
