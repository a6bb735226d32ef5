"""The unit of the follow-up time, where the tables give it."""

import re

import numpy as np
from numpy.typing import NDArray

from omicsmed.cohort.join import Column, Joined
from omicsmed.cohort.labels import words
from omicsmed.cohort.names import DAYS_IN, unit_of

_LONGEST_LIFE = 125 * DAYS_IN["years"]


def units_by_sample(joined: Joined, time: Column) -> tuple[str, list[str | None]]:
    """Return the name of the column that gives the time's unit, and each sample's unit."""
    stems = re.escape(time.plain), re.escape(time.plain.partition(" ")[0])
    for stem in (*stems, "(time|survival|surv|follow ?up|fu)?( ?time)?"):
        for column in joined.like(re.compile(rf"{stem} ?units?|units? of {stem}")):
            units = [unit_of(words(cells[0].text)) if cells else None for cells in column.claims]
            if any(units):
                return column.name, units
    return "", []


def read_unit(joined: Joined, time: Column, times: NDArray[np.float64]) -> str | None:
    """Return the unit if the name and any unit column agree on one that the times can be in."""
    units = {unit_of(time.plain), *units_by_sample(joined, time)[1]} - {None}
    unit = units.pop() if len(units) == 1 else None
    return unit if unit and can_be_in(unit, times) else None


def can_be_in(unit: str, times: NDArray[np.float64]) -> bool:
    """Tell whether all but a few times would fit in a life."""
    return bool(np.mean(times * DAYS_IN[unit] > _LONGEST_LIFE) < 0.1)
