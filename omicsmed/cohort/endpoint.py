"""Finding the time and event columns by their names and their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from omicsmed._errors import InputError
from omicsmed.cohort.events import read_event
from omicsmed.cohort.join import Column, Joined
from omicsmed.cohort.labels import listed, name_key, words

Role = Literal["time", "event"]

_ENDPOINTS = {
    "OS": "os|overall survival",
    "DSS": "dss|(disease|cancer) specific survival",
    "DFI": "dfi|dfs|disease free( interval| survival)?",
    "PFI": "pfi|pfs|progress(ion)? free( interval| survival)?",
    "RFS": "rfs|(relapse|recurrence) free( survival)?",
    "EFS": "efs|event free( survival)?",
}
# R puts an X before a name that starts with an underscore.
_NAMED = {
    key: re.compile(rf"(?:x )?(?:{names})(?: (?P<rest>.*))?") for key, names in _ENDPOINTS.items()
}
_UNIT = r"(days?|weeks?|months?|years?|yrs?|mos?|[dmy])"
_SUFFIX: dict[Role, re.Pattern[str]] = {
    "time": re.compile(rf"time|(time )?(in )?{_UNIT}"),
    "event": re.compile(r"ind|indicator|status|event"),
}
_GENERAL: dict[Role, re.Pattern[str]] = {
    "time": re.compile(
        rf"(time|futime|time to event|(survival|surv|follow ?up|fu)( ?time)?)( (in )?{_UNIT})?"
    ),
    "event": re.compile(r"event|status|fustat|(survival|surv|event) status|survival"),
}
_DEATH = re.compile(r"death|dead|died|deceased|vital status|death (status|event|observed)")
_TO_DEATH = re.compile(r"days to death|death days to")
_TO_LAST_SEEN = re.compile(r"days to last follow ?up|last contact days to")
_OF_OTHER_EVENT = re.compile(r"relapse|recur|progress|metasta|new tumor")
# Where a table has several vintages of an endpoint, the curated one comes first.
_KNOWN_PAIRS = (
    ("{}_time", "{}"),
    ("_{}", "_{}_ind"),
    ("x_{}", "x_{}_ind"),
    ("{}_months", "{}_status"),
)
_FLAGS = "Name the two columns with --time and --event."


@dataclass(frozen=True)
class Endpoint:
    """The columns that hold an outcome."""

    time: Column
    event: Column
    event_value: str | None = None
    """The label that the user named as the event."""
    time_if_dead: Column | None = None
    """If set, `time` is for the living alone."""

    @property
    def name(self) -> str | None:
        """OS, DSS, DFI or PFI, if the columns' names say."""
        name = _endpoint_of(self.event) or _endpoint_of(self.time)
        return name if name in ("OS", "DSS", "DFI", "PFI") else None

    @property
    def unit(self) -> str | None:
        """The unit, if the time column's name says."""
        named = {f"{word.removesuffix('s')}s" for word in words(self.time.own_name)}
        units = named & {"days", "months", "years"}
        return units.pop() if len(units) == 1 else None


def find_endpoint(joined: Joined, endpoint: str, time: str | None, event: str | None) -> Endpoint:
    """Return the named columns, and find those that are not named."""
    times = joined.require(time, "time") if time is not None else None
    events, value = (None, None) if event is None else joined.require_with_value(event, "event")
    named = [column for column in (times, events) if column]
    for column in named:
        own = _endpoint_of(column)
        if endpoint != "OS" and own not in (None, endpoint, "OS" if column is times else None):
            raise InputError(
                f"{column.files}: column {column.name!r} is of {own}, but --endpoint is "
                f"{endpoint}. Leave one of the two settings out."
            )
    if times and events:
        found = Endpoint(times, events, value)
    else:
        if endpoint == "OS" and named:
            endpoint = _endpoint_of(named[0]) or endpoint
        found = _complete(joined, endpoint, times, events, value)
    _check_pair(joined, found)
    return found


def _plain(column: Column) -> str:
    """The name as words, without the GDC's name for the table that it came from."""
    parts = words(column.own_name)
    return " ".join(part for part in parts if part not in ("demographic", "diagnoses", "cases"))


def _endpoint_of(column: Column) -> str | None:
    name = _plain(column)
    if _DEATH.fullmatch(name) or _TO_DEATH.fullmatch(name) or _TO_LAST_SEEN.fullmatch(name):
        return "OS"
    return next((key for key, pattern in _NAMED.items() if pattern.fullmatch(name)), None)


def _role_by_values(column: Column) -> Role:
    """A few stray values do not change the role: they are reported when the column is read."""
    cells = column.agreed
    if not cells:
        column.cells()
    few = len({cell.key for cell in cells}) <= 3
    return (
        "event"
        if few or sum(read_event(c.text) is not None for c in cells) > len(cells) / 2
        else "time"
    )


def _usable(joined: Joined) -> list[Column]:
    return [column for column in joined.columns if "::" not in column.name]


def _named_for(joined: Joined, endpoint: str, role: Role) -> list[Column]:
    found = []
    for column in _usable(joined):
        if (name := _NAMED[endpoint].fullmatch(_plain(column))) and not column.is_empty:
            rest = name["rest"]
            if _SUFFIX[role].fullmatch(rest) if rest else _role_by_values(column) == role:
                found.append(column)
    return found


def _like(joined: Joined, pattern: re.Pattern[str], role: Role | None = None) -> list[Column]:
    found = [one for one in _usable(joined) if pattern.fullmatch(_plain(one)) and not one.is_empty]
    return [one for one in found if role is None or _role_by_values(one) == role]


def _only(columns: Sequence[Column], role: str) -> Column:
    if len(columns) > 1:
        files = " and ".join(dict.fromkeys(column.files for column in columns))
        raise InputError(
            f"{files}: the {role} could be any of {listed(one.name for one in columns)}. {_FLAGS}"
        )
    return columns[0]


def _complete(
    joined: Joined, endpoint: str, time: Column | None, event: Column | None, value: str | None
) -> Endpoint:
    times, events = _named_for(joined, endpoint, "time"), _named_for(joined, endpoint, "event")
    if given := time or event:
        _check_partner(joined, given, "time" if time else "event", times if time else events)
    times, events = [time] if time else times, [event] if event else events
    for time_name, event_name in _KNOWN_PAIRS:
        pair = [
            [one for one in columns if name_key(one.own_name) == name.format(endpoint.lower())]
            for columns, name in ((times, time_name), (events, event_name))
        ]
        if all(pair):
            return Endpoint(_only(pair[0], "time"), _only(pair[1], "event"), value)
    if endpoint == "OS":
        deaths = _like(joined, _DEATH, "event")
        to_death, to_last_seen = _like(joined, _TO_DEATH), _like(joined, _TO_LAST_SEEN)
        if not times and to_death and to_last_seen and (vital := events or deaths):
            return Endpoint(
                _only(to_last_seen, "time"), _only(vital, "event"), value, _only(to_death, "time")
            )
        times = times or _like(joined, _GENERAL["time"], "time")
        general = _like(joined, _GENERAL["event"], "event")
        # Beside a death column, "time" may well belong to "event" instead.
        own_time = any(_endpoint_of(one) == "OS" for one in times)
        events = events or (deaths if own_time and deaths else deaths + general)
    if not times or not events:
        raise _not_found(joined, endpoint, times, events)
    return Endpoint(_only(times, "time"), _only(events, "event"), value)


def _check_partner(joined: Joined, given: Column, role: Role, usual: list[Column]) -> None:
    """A column of unknown endpoint must not borrow the partner of the usual one."""
    if _endpoint_of(given):
        return
    general = _like(joined, _GENERAL[role], role)
    rivals = usual or general or _like(joined, _TO_DEATH if role == "time" else _DEATH)
    if _OF_OTHER_EVENT.search(_plain(given)) or any(one.name != given.name for one in rivals):
        other = "event" if role == "time" else "time"
        raise InputError(
            f"{given.files}: nothing says which {other} column goes with the {role} column "
            f"{given.name!r}. Name it with --{other}."
        )


def _check_pair(joined: Joined, found: Endpoint) -> None:
    time, event = found.time, found.event
    if _role_by_values(time) == "event" and _role_by_values(event) == "time":
        raise InputError(
            f"{time.files}: the time column {time.name!r} holds events and the event column "
            f"{event.name!r} holds times. Swap --time and --event."
        )
    if _role_by_values(time) == "event":
        raise InputError(
            f"{time.files}: column {time.name!r} holds "
            f"{listed(sorted({cell.text for cell in time.agreed}))}, which are not follow-up "
            f"times. {_FLAGS}"
        )
    of_time, of_event = _endpoint_of(time), _endpoint_of(event)
    # Deaths from the disease are timed as any death is.
    if of_time and of_event and of_time != of_event and (of_time, of_event) != ("OS", "DSS"):
        raise InputError(
            f"{time.files}: the time {time.name!r} is of {of_time} but the event {event.name!r} "
            f"is of {of_event}. Name two columns of one endpoint, or use --endpoint alone."
        )
    if found.time_if_dead is None and _TO_LAST_SEEN.fullmatch(_plain(time)):
        for deaths in _like(joined, _TO_DEATH):
            pairs = zip(deaths.cells(), time.cells(), strict=True)
            if any(died and (not seen or seen.key != died.key) for died, seen in pairs):
                raise InputError(
                    f"{time.files}: column {time.name!r} does not give the time of death, which "
                    f"is in {deaths.name!r}. Leave out --time to have the two combined."
                )


def _not_found(
    joined: Joined, endpoint: str, times: Sequence[Column], events: Sequence[Column]
) -> InputError:
    lacking = " or ".join(role for role, found in (("time", times), ("event", events)) if not found)
    hint = re.compile(r"time|surv|status|event|death|dead|follow|month|\b(os|dss|df.|pf.|rfs)\b")
    near = [column.name for column in joined.columns if hint.search(_plain(column))]
    near.sort(key=len)
    return InputError(
        f"{joined.files}: no {lacking} column of {endpoint} was found (such as {endpoint}.time and "
        f"{endpoint}).{f' Columns that may be meant: {listed(near)}.' if near else ''} {_FLAGS} "
        "If survival is in a table of its own, add that with another --clinical."
    )
