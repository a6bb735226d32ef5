"""What happened to each sample, and reading an outcome that is not censored."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from omicsmed._errors import InputError
from omicsmed._messages import private, setting
from omicsmed.cohort.events import read_events
from omicsmed.cohort.join import Column, Joined, LeftOut


@dataclass(frozen=True)
class Outcome:
    """Each sample's time and event, or its uncensored outcome, or why it has none."""

    values: dict[str, Sequence[float | bool | LeftOut]]
    """Under "time" and "event", or under "outcome"."""
    read_from: dict[str, Column]
    """The columns, by their role."""
    columns: dict[str, str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    case: str | None = None
    endpoint: str | None = None
    time_unit: str | None = None


def read_uncensored(joined: Joined, given: str) -> Outcome:
    """Read COLUMN or COLUMN=VALUE as a measurement, or as 1 for a case and 0 for a control."""
    column, value = joined.require_with_value(given, "outcome")
    roles, described = {"outcome": column}, {"outcome": column.description}
    absent = LeftOut("no outcome", column.name)
    numbers = {cell.number for cell in column.agreed} - {None}
    if value is None and len(numbers) > 2:
        if stray := next((cell for cell in column.agreed if cell.number is None), None):
            raise InputError(
                f"{stray.place}: {private(repr(stray.text), 'a value')} in the outcome "
                f"{column.name!r} is not a number. Correct or empty the cell, or name the case, "
                f"as {setting('outcome', f'{column.name}=VALUE')}."
            )
        values = [absent if one is None else float(one) for one in column.labels()]
        return Outcome({"outcome": values}, roles, described)
    cases, note = read_events(column, value)
    labels = sorted(
        {str(label) for label, case in zip(column.labels(), cases, strict=True) if case}
    )
    values = [absent if one is None else float(one) for one in cases]
    note = note.replace("the event", "the case").replace("censored", "the control")
    return Outcome({"outcome": values}, roles, described, [note], case=" or ".join(labels))
