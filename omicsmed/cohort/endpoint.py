"""Finding the time and event columns by their names and their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.cohort import names
from omicsmed.cohort.events import read_event
from omicsmed.cohort.join import Cell, Column, Joined
from omicsmed.cohort.labels import label_key, listed, name_key, typed_values
from omicsmed.cohort.names import endpoint_of
from omicsmed.io.text.cells import parse_number
from omicsmed.schemas.settings import Variables

Role = Literal["time", "event"]

# Where a table has several vintages of an endpoint, the curated one comes first.
_KNOWN_PAIRS = (
    ("{}_time", "{}"),
    ("_{}", "_{}_ind"),
    ("x_{}", "x_{}_ind"),
    ("{}_months", "{}_status"),
)
_NAME_THEM = f"Name the two columns with {setting('time')} and {setting('event')}."
_NAME_DATES = f"Name the dates with {setting('start_date')} and {setting('end_date')}."


@dataclass(frozen=True)
class Endpoint:
    """The columns that hold survival."""

    times: Sequence[Column]
    """A sample's first filled one counts."""
    event: Column | None
    """None if a + marks the censored times, or if a date of death is the only sign of a death."""
    event_value: str | None = None
    """The labels that the user named as the event."""
    time_if_dead: Column | None = None
    """If set, `times` are for the living alone, and the latest counts."""
    start: Column | None = None
    """If set, the times are dates, and follow-up starts on this one."""

    @property
    def time(self) -> Column:
        """The column that stands for the times."""
        return self.times[0]

    @cached_property
    def name(self) -> str | None:
        """Which endpoint it is, if the columns say."""
        of_time = endpoint_of((self.time_if_dead or self.time).plain)
        if self.event is None:
            return of_time
        general = names.GENERAL["event"].fullmatch(self.event.plain)
        name = endpoint_of(self.event.plain) or (of_time if general else None)
        # Of alive, dead of the disease and dead of another cause, the event may be just one.
        keys = set(map(label_key, self.event.tally.counts))
        censored = keys - typed_values([self.event_value], keys).keys() if self.event_value else ()
        return None if len(censored) > 1 else name


def marked_time(cell: Cell) -> float | None:
    """Return the time if the cell is a censored one as R prints it: 452+."""
    return parse_number(cell.text[:-1], cell.table.decimal) if cell.text.endswith("+") else None


def find_endpoint(joined: Joined, settings: Variables) -> Endpoint:
    """Return the named columns, and find those that are not named."""
    endpoint: str = settings.endpoint
    time = event = value = None
    if settings.time is not None:
        time = joined.require(settings.time, "time")
    if settings.event is not None:
        event, value = joined.require_with_value(settings.event, "event")
    named = [column for column in (time, event) if column]
    for column in named:
        own = endpoint_of(column.plain)
        if endpoint != "OS" and own not in (None, endpoint, "OS" if column is time else None):
            raise InputError(
                f"{column.files}: column {column.name!r} is of {own}, but {setting('endpoint')} "
                f"is {endpoint}. Leave one of the two settings out."
            )
    if settings.start_date:
        ends = [joined.require(name, "end_date") for name in joined.split_names(settings.end_date)]
        start = joined.require(settings.start_date, "start_date")
        return Endpoint(ends, event or _event_of_dates(joined, endpoint, ends), value, start=start)
    if time and event:
        if time.name == event.name and _is_marked(time):
            return Endpoint([time], None)
        found = Endpoint([time], event, value)
    else:
        if endpoint == "OS" and named:
            endpoint = endpoint_of(named[0].plain) or endpoint
        found = _complete(joined, endpoint, time, event, value)
    if found.event and not found.start:
        _check_pair(found.time_if_dead or found.time, found.event, bool(found.time_if_dead))
    return found


def columns_for(joined: Joined, endpoint: str, role: Role) -> list[Column]:
    """Every column whose name makes it a time, or an event, of this endpoint."""
    found = _named_for(joined, endpoint, role)
    if endpoint != "OS":
        return found
    if role == "event":
        return found + _like(joined, names.DEATH, role) + _like(joined, names.GENERAL[role], role)
    halves = joined.like(names.TO_DEATH) + joined.like(names.TO_LAST_SEEN)
    return found + _like(joined, names.GENERAL[role], role) + halves


def _is_marked(column: Column) -> bool:
    return any(marked_time(cell) is not None for cell in column.agreed)


def _role_by_values(column: Column) -> Role:
    """A few stray values do not change the role: they are reported when the column is read."""
    if not column.agreed:
        column.cells()
    counts = column.tally.counts
    events = sum(count for label, count in counts.items() if read_event(label) is not None)
    return "event" if len(counts) <= 3 or events > counts.total() / 2 else "time"


def _named_for(joined: Joined, endpoint: str, role: Role) -> list[Column]:
    found = []
    for column in joined.like(pattern := names.OF_ENDPOINT[endpoint]):
        rest = (name := pattern.fullmatch(column.plain)) and name["rest"]
        if names.SUFFIX[role].fullmatch(rest) if rest else _role_by_values(column) == role:
            found.append(column)
    return found


def _like(joined: Joined, pattern: re.Pattern[str], role: Role) -> list[Column]:
    return [column for column in joined.like(pattern) if _role_by_values(column) == role]


def _only(columns: Sequence[Column], role: str, remedy: str = _NAME_THEM) -> Column:
    if len(columns) > 1:
        files = " and ".join(dict.fromkeys(column.files for column in columns))
        raise InputError(
            f"{files}: the {role} could be any of {listed(one.name for one in columns)}. {remedy}"
        )
    return columns[0]


def _complete(
    joined: Joined, endpoint: str, time: Column | None, event: Column | None, value: str | None
) -> Endpoint:
    times, events = _named_for(joined, endpoint, "time"), _named_for(joined, endpoint, "event")
    if time and not _has_usual_partner(joined, time, "time", times):
        if _is_marked(time):
            return Endpoint([time], None)
        raise _no_partner(time, "time", "event")
    if event and not _has_usual_partner(joined, event, "event", events):
        raise _no_partner(event, "event", "time")
    times, events = [time] if time else times, [event] if event else events
    for time_name, event_name in _KNOWN_PAIRS:
        pair = [
            [one for one in columns if name_key(one.own_name) == name.format(endpoint.lower())]
            for columns, name in ((times, time_name), (events, event_name))
        ]
        if all(pair):
            return Endpoint([_only(pair[0], "time")], _only(pair[1], "event"), value)
    if endpoint == "OS":
        deaths = _like(joined, names.DEATH, "event")
        if not times and (gdc := _gdc_layout(joined, events or deaths, value)):
            return gdc
        times = times or _like(joined, names.GENERAL["time"], "time")
        general = _like(joined, names.GENERAL["event"], "event")
        if not times and (dated := _dated_layout(joined, events or deaths or general, value)):
            return dated
        # Beside a death column, "time" may well belong to "event" instead.
        own_time = any(endpoint_of(one.plain) == "OS" for one in times)
        events = events or (deaths if own_time and deaths else deaths + general)
    if not events and len(times) == 1 and _is_marked(times[0]):
        return Endpoint(times, None)
    if not times or not events:
        raise _not_found(joined, endpoint, times, events)
    return Endpoint([_only(times, "time")], _only(events, "event"), value)


def _gdc_layout(joined: Joined, vital: list[Column], value: str | None) -> Endpoint | None:
    to_death, last = joined.like(names.TO_DEATH), joined.like(names.TO_LAST_SEEN)
    seen = [_only(columns, "time") for columns in (last, joined.like(names.TO_VISIT)) if columns]
    if not (to_death and seen and vital):
        return None
    return Endpoint(seen, _only(vital, "event"), value, _only(to_death, "time"))


def _dated_layout(joined: Joined, vital: list[Column], value: str | None) -> Endpoint | None:
    starts, deaths, seen = map(
        joined.like, (names.START_DATE, names.DEATH_DATE, names.LAST_SEEN_DATE)
    )
    if not (starts and deaths and seen):
        return None
    return Endpoint(
        [_only(seen, "date last seen", _NAME_DATES)],
        _only(vital, "event", f"Name it with {setting('event')}.") if vital else None,
        value,
        _only(deaths, "date of death", _NAME_DATES),
        _only(starts, "start of follow-up", _NAME_DATES),
    )


def _event_of_dates(joined: Joined, endpoint: str, ends: Sequence[Column]) -> Column | None:
    """Return the event column for named dates, or None if the first of them is that of death."""
    remedy = f"Name it with {setting('event')}."
    of_death = endpoint == "OS" and not any(names.OF_OTHER_EVENT.search(e.plain) for e in ends)
    events = _named_for(joined, endpoint, "event") if of_death or endpoint != "OS" else []
    if of_death:
        for pattern in (names.DEATH, names.GENERAL["event"]):
            events = events or _like(joined, pattern, "event")
    if events:
        return _only(events, "event", remedy)
    if of_death and ends[1:] and names.DEATH_DATE.fullmatch(ends[0].plain):
        return None
    raise InputError(
        f"{joined.files}: nothing says which event column goes with the dates in "
        f"{listed(end.name for end in ends)}. {remedy}"
    )


def _has_usual_partner(joined: Joined, given: Column, role: Role, usual: list[Column]) -> bool:
    """A column of unknown endpoint must not borrow the partner of the usual one."""
    if endpoint_of(given.plain):
        return True
    general = _like(joined, names.GENERAL[role], role)
    rivals = usual or general or joined.like(names.TO_DEATH if role == "time" else names.DEATH)
    is_other = names.OF_OTHER_EVENT.search(given.plain)
    return not is_other and all(one.name == given.name for one in rivals)


def _no_partner(given: Column, role: Role, other: Role) -> InputError:
    return InputError(
        f"{given.files}: nothing says which {other} column goes with the {role} column "
        f"{given.name!r}. Name it with {setting(other)}."
    )


def _check_pair(time: Column, event: Column, is_half: bool) -> None:
    if not is_half and _role_by_values(time) == "event":
        if _role_by_values(event) == "time":
            raise InputError(
                f"{time.files}: the time column {time.name!r} holds events and the event column "
                f"{event.name!r} holds times. Swap {setting('time')} and {setting('event')}."
            )
        raise InputError(
            f"{time.files}: column {time.name!r} holds "
            f"{time.tally.listed(sorted(time.tally.counts))}, which are not follow-up times. "
            + _NAME_THEM
        )
    of_time, of_event = endpoint_of(time.plain), endpoint_of(event.plain)
    # Deaths from the disease are timed as any death is.
    if of_time and of_event and of_time != of_event and (of_time, of_event) != ("OS", "DSS"):
        raise InputError(
            f"{time.files}: the time {time.name!r} is of {of_time} but the event {event.name!r} "
            f"is of {of_event}. Name two columns of one endpoint, or use {setting('endpoint')} "
            "alone."
        )


def _not_found(
    joined: Joined, endpoint: str, times: Sequence[Column], events: Sequence[Column]
) -> InputError:
    lacking = " or ".join(role for role, found in (("time", times), ("event", events)) if not found)
    dates = [] if times else [one.name for one in joined.like(re.compile(r".*(date|\bdt)\b.*"))]
    hint = re.compile(r"time|surv|status|event|death|dead|follow|month|\b(os|dss|df.|pf.|rfs)\b")
    near = [one.name for one in joined.columns if hint.search(one.plain) and one.name not in dates]
    maybe = f" Columns that may be meant: {listed(sorted(near, key=len))}." if near else ""
    by_dates = f" It can also be counted from two of {listed(dates)}. {_NAME_DATES}"
    return InputError(
        f"{joined.files}: no {lacking} column of {endpoint} was found (such as {endpoint}.time and "
        f"{endpoint}).{maybe} {_NAME_THEM.removesuffix('.')}, or {joined.add_a_table}."
        f"{by_dates if dates[1:] else ''}"
    )
