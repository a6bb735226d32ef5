"""What every kind of scenario provides: cohorts whose truth is known."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed.analysis.dataset import Matrix
from omicsmed.schemas.study import Method


def _no_effect(method: Method, horizon: float | None) -> tuple[int | None, float]:
    return None, 0.0


@dataclass(frozen=True)
class SimulatedCohort:
    """One replicate's data, and what is true of it."""

    matrix: Matrix
    rows: Ints  # the subjects' rows in it
    time: Floats  # or the uncensored outcome
    event: Flags | None
    exposure: Flags | Floats
    covariates: pd.DataFrame  # it may have no column
    mediators: tuple[int, ...] = ()  # the columns that truly mediate
    neighbours: tuple[int, ...] = ()  # the columns that were made to correlate with those
    # From the settings and the horizon: the column with the largest true effect, and that effect.
    strongest: Callable[[Method, float | None], tuple[int | None, float]] = _no_effect


class CohortGenerator(Protocol):
    """Draws the cohorts of one scenario at one size."""

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides its cohorts, with its `name`, `n` and `p`."""

    @property
    def settings(self) -> dict[str, Any]:
        """What its cohorts are analysed with, beside the estimator's settings."""

    def draw(self, seeds: np.random.SeedSequence) -> AbstractContextManager[SimulatedCohort]:
        """Draw one cohort. Its matrix can be read until the context ends."""
