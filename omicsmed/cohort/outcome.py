"""Each sample's follow-up time and event."""

from dataclasses import dataclass
from statistics import median

from omicsmed._errors import InputError
from omicsmed.cohort.endpoint import Endpoint
from omicsmed.cohort.events import read_events
from omicsmed.cohort.join import Column, Gap
from omicsmed.cohort.labels import number_label, plural


@dataclass(frozen=True)
class Outcome:
    """A time and an event for each sample, or why there is none."""

    time: list[float | Gap]
    event: list[bool | Gap]
    columns: dict[str, str]
    notes: list[str]
    warnings: list[str]


def read_outcome(found: Endpoint) -> Outcome:
    """Read the endpoint's columns."""
    events, note = read_events(found.event, found.event_value)
    notes = [note]
    columns = {"time": found.time.description, "event": found.event.description}
    times = _times(found.time)
    if dead := found.time_if_dead:
        times = [_gdc_time(*sample) for sample in zip(events, _times(dead), times, strict=True)]
        columns["time"] = f"{dead.own_name} or, for the living, {found.time.description}"
        notes.append(f"The time is {dead.name} for the dead and {found.time.name} for the living.")
    warnings = _check_gaps(found, times, events)
    unknown = Gap("no event status", found.event.name)
    return Outcome(
        times, [unknown if one is None else one for one in events], columns, notes, warnings
    )


def _times(column: Column) -> list[float | Gap]:
    times: list[float | Gap] = []
    for cell in column.cells():
        if cell and cell.number is None:
            raise InputError(
                f"{cell.place}: {cell.text!r} in the time column {column.name!r} is not a number. "
                "Give the length of follow-up as a plain number, without a unit or a thousands "
                "separator, or leave the cell empty."
            )
        known = cell.number if cell else None
        times.append(Gap("no follow-up time", column.name) if known is None else known)
    _refuse_thousands_points(column)
    return times


def _refuse_thousands_points(column: Column) -> None:
    """Among whole numbers of days in the hundreds, 1.234 is 1234."""
    numbers = [(cell.number, cell) for cell in column.agreed if cell.number is not None]
    whole = [number for number, _ in numbers if number.is_integer()]
    broken = [(number, cell) for number, cell in numbers if not number.is_integer()]
    if not broken or len(whole) < len(numbers) / 10 or not 100 < median(whole) <= max(whole) < 1000:
        return
    if all(1 < number < 40 and round(number, 3) == number for number, _ in broken):
        number, cell = broken[0]
        raise InputError(
            f"{cell.place}: {number:.3f} in the time column {column.name!r} seems to have a "
            "thousands separator, as the other times are whole numbers below 1000. Save the "
            "column as whole numbers without separators."
        )


def _gdc_time(dead: bool | None, to_death: float | Gap, to_last_seen: float | Gap) -> float | Gap:
    if dead is False and not isinstance(to_death, Gap):
        return Gap("alive but with a time of death", number_label(to_death))
    return to_death if dead else to_last_seen


def _check_gaps(found: Endpoint, times: list[float | Gap], events: list[bool | None]) -> list[str]:
    """Times that are missing for one outcome alone bias the survival curve."""
    lost, total = {True: 0, False: 0}, {True: 0, False: 0}
    for time, event in zip(times, events, strict=True):
        if event is not None:
            total[event] += 1
            lost[event] += isinstance(time, Gap)
    if not all(total.values()):
        return []
    for side, who in ((True, "with the event"), (False, "that are censored")):
        share, other = lost[side] / total[side], lost[not side] / total[not side]
        fact = f"{lost[side]:,} of the {plural(total[side], 'sample')} {who} have no time"
        if share > 0.8 and other < 0.5:
            raise InputError(
                f"{found.time.files}: {fact} in {found.time.name!r}. Give --time a column that "
                "has the time to the event or else to the last follow-up, or leave --time out."
            )
        if share > other + 0.1 and lost[side] >= 5:
            return [
                f"{fact}, against {lost[not side]:,} of the other {total[not side]:,}. "
                "Leaving them out may bias survival."
            ]
    return []
