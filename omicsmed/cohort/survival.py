"""Each sample's follow-up time and event."""

from statistics import median

from omicsmed._errors import InputError
from omicsmed.cohort.endpoint import Endpoint
from omicsmed.cohort.events import read_events
from omicsmed.cohort.join import Column, LeftOut
from omicsmed.cohort.labels import number_label, plural
from omicsmed.cohort.outcome import Outcome


def read_survival(found: Endpoint) -> Outcome:
    """Read the endpoint's columns."""
    events, note = read_events(found.event, found.event_value)
    notes = [note]
    columns = {"time": found.time.description, "event": found.event.description}
    times = _times(found.time)
    if dead := found.time_if_dead:
        times = [_gdc_time(*sample) for sample in zip(events, _times(dead), times, strict=True)]
        columns["time"] = f"{dead.own_name} or, for the living, {found.time.description}"
        notes.append(f"The time is {dead.name} for the dead and {found.time.name} for the living.")
    warnings = _check_missing_times(found, times, events)
    unknown = LeftOut("no event status", found.event.name)
    return Outcome(
        {"time": times, "event": [unknown if one is None else one for one in events]},
        {"time": found.time, "event": found.event},
        columns,
        notes,
        warnings,
        endpoint=found.name,
        time_unit=found.unit,
    )


def _times(column: Column) -> list[float | LeftOut]:
    times: list[float | LeftOut] = []
    for cell in column.cells():
        if cell and cell.number is None:
            raise InputError(
                f"{cell.place}: {cell.text!r} in the time column {column.name!r} is not a number. "
                "Give the length of follow-up as a plain number, without a unit or a thousands "
                "separator, or leave the cell empty."
            )
        known = cell.number if cell else None
        times.append(LeftOut("no follow-up time", column.name) if known is None else known)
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


def _gdc_time(
    dead: bool | None, to_death: float | LeftOut, to_last_seen: float | LeftOut
) -> float | LeftOut:
    if dead is False and not isinstance(to_death, LeftOut):
        return LeftOut("alive but with a time of death", number_label(to_death))
    return to_death if dead else to_last_seen


def _check_missing_times(
    found: Endpoint, times: list[float | LeftOut], events: list[bool | None]
) -> list[str]:
    """Times that are missing for one outcome alone bias the survival curve."""
    lost, total = {True: 0, False: 0}, {True: 0, False: 0}
    for time, event in zip(times, events, strict=True):
        if event is not None:
            total[event] += 1
            lost[event] += isinstance(time, LeftOut)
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
