"""Whether the follow-up times are durations, whole and in one unit."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed._messages import private, setting
from omicsmed.cohort import names
from omicsmed.cohort.dates import read_dates
from omicsmed.cohort.endpoint import Endpoint, columns_for
from omicsmed.cohort.labels import listed, plural
from omicsmed.cohort.names import DAYS_IN, unit_of
from omicsmed.cohort.plausibility.reading import Reading
from omicsmed.cohort.survival import FROM_DATES
from omicsmed.cohort.units import can_be_in, units_by_sample

_LAST_SEEN = re.compile(rf"(?!.*\b(death|dead|event|or)\b).*\b({names.LAST_SEEN})\b.*")
_UNTIL_DEATH = re.compile(rf"{names.TO_DEATH.pattern}|(time|weeks|months|years) to death( \w+)?")
_FEWEST = 5
_TIME = setting("time")


def _durations(reading: Reading) -> tuple[Endpoint, NDArray[np.float64]] | None:
    """The endpoint and each sample's time, unless there is no survival or it is from dates."""
    found = reading.outcome.endpoint
    if found is None or found.start:
        return None
    times = reading.numbers(reading.outcome.variables["time"])
    return (found, times) if np.sum(times > 0) >= _FEWEST else None


def dates_as_durations(reading: Reading) -> None:
    """Years, 20120628 and a spreadsheet's day numbers are all large, and none is near 0."""
    if not (read := _durations(reading)) or names.AGE.fullmatch(read[0].time.plain):
        return
    column, times = read[0].time, read[1]
    # A few cells may be codes or slips, at either end.
    low, high = np.sort(times[times > 0])[_FEWEST - 1], np.quantile(times[times > 0], 0.9)
    named = re.search(r"\b(date|dt|datum|dod)\b", column.plain) and not unit_of(column.plain)
    years = 1900 < low <= high < 2100 and np.all(times[times > 0] > 1900)
    # Day, month and year in that order make numbers of any size, but they end in a year.
    day_first = low > 1e6 and np.mean(np.abs(times[times > 0] % 10_000 - 2000) < 100) > 0.9
    if (
        years
        or day_first
        or (low > 1900 and named)
        or (low > 20 * DAYS_IN["years"] and low > high / 2)
    ):
        raise InputError(
            f"{column.files}: the time column {column.name!r} seems to hold dates, not lengths of "
            f"follow-up{private(f': its median is {np.nanmedian(times):.0f}')}. Give {_TIME} a "
            f"column of durations, or {FROM_DATES}."
        )


def thousands_points(reading: Reading) -> None:
    """Among whole numbers of days in the hundreds, 1.234 is 1234."""
    if not (read := _durations(reading)):
        return
    for column in filter(None, (read[0].time_if_dead, *read[0].times)):
        numbers = [(cell.number, cell) for cell in column.agreed if cell.number is not None]
        whole = [number for number, _ in numbers if number.is_integer()]
        broken = [(number, cell) for number, cell in numbers if not number.is_integer()]
        if (
            not broken
            or len(whole) < len(numbers) / 10
            or not 100 < np.median(whole) <= max(whole) < 1000
        ):
            continue
        if all(1 < number < 40 and round(number, 3) == number for number, _ in broken):
            number, cell = broken[0]
            raise InputError(
                f"{cell.place}: {private(f'{number:.3f}', 'a value')} in the time column "
                f"{column.name!r} seems to have a thousands separator, as the other times are "
                "whole numbers below 1000. Save the column as whole numbers without separators."
            )


def last_visit_as_death(reading: Reading) -> None:
    """The dead were last seen before they died, and another column says when that was."""
    found = reading.outcome.endpoint
    if found is None or found.time_if_dead:
        return
    column = found.time
    of_gdc = names.TO_LAST_SEEN.fullmatch(column.plain) or names.TO_VISIT.fullmatch(column.plain)
    if not (
        of_gdc or _LAST_SEEN.fullmatch(column.plain) or names.LAST_SEEN_DATE.fullmatch(column.plain)
    ):
        return
    times, events = (reading.numbers(reading.outcome.variables[role]) for role in ("time", "event"))
    for deaths in reading.joined.like(names.DEATH_DATE if found.start else _UNTIL_DEATH):
        if found.start:
            try:
                start, died = np.array(read_dates([found.start, deaths]), float)
            except InputError:  # the column is not in use, and may hold anything
                continue
            died, slack = died - start, 0.0
            remedy = f"Put {deaths.name!r} first in {setting('end_date')}."
        else:
            theirs, own = unit_of(deaths.plain), unit_of(column.plain)
            scale = DAYS_IN[theirs] / DAYS_IN[own] if own and theirs else 1.0
            died, slack = deaths.any_numbers * scale, 0.0 if scale == 1 else max(scale, 1.0)
            remedy = f"Give {_TIME} a column that has it."
            if of_gdc:
                remedy = f"Leave out {_TIME} to have the two combined."
        dead = (events == 1) & (died > 0)
        # Times that are a small part of the others throughout are in another unit.
        if not (found.start or own) and not np.any(times[dead] > died[dead] / 3):
            continue
        early = ~(times[dead] >= died[dead] - slack)
        if early.sum() > (0 if of_gdc else len(early) / 10):
            raise InputError(
                f"{column.files}: column {column.name!r} does not give the time of death, which "
                f"is in {deaths.name!r}. {remedy}"
            )


def missing_for_one_outcome(reading: Reading) -> Iterator[str]:
    """Times that are missing for one outcome alone bias the survival curve."""
    if not (found := reading.outcome.endpoint):
        return
    times, events = (reading.numbers(reading.outcome.variables[role]) for role in ("time", "event"))
    for side, who in ((1, "with the event"), (0, "that are censored")):
        own, other = np.isnan(times[events == side]), np.isnan(times[events == 1 - side])
        if not len(own) or not len(other):
            return
        fact = f"{own.sum():,} of the {plural(len(own), 'sample')} {who} have no time"
        if own.mean() > 0.8 and other.mean() < 0.5:
            remedy = (
                f"Give {setting('end_date')} the date of the event and that of the last follow-up."
                if found.start
                else f"Give {_TIME} a column that has the time to the event or else to the last "
                "follow-up, or leave it out."
            )
            raise InputError(f"{found.time.files}: {fact} in {found.time.name!r}. {remedy}")
        if own.mean() > other.mean() + 0.1 and own.sum() >= _FEWEST:
            yield (
                f"{fact}, against {other.sum():,} of the other {len(other):,}. "
                "Leaving them out may bias survival."
            )


def mixed_units(reading: Reading) -> None:
    """A unit column has several units, and the times have not been brought to one."""
    if not (read := _durations(reading)):
        return
    column, times = read[0].time, read[1]
    name, units = units_by_sample(reading.joined, column)
    each = {unit: times[[own == unit for own in units]] for unit in DAYS_IN if unit in units}
    medians = {unit: np.median(own[own > 0]) for unit, own in each.items() if np.any(own > 0)}
    if len(medians) > 1 and max(medians.values()) > 2 * min(medians.values()):
        raise InputError(
            f"{column.files}: the times in {column.name!r} are in different units: {name!r} says "
            f"{' and '.join(medians)}. Convert them to one unit."
        )


def wrong_unit(reading: Reading) -> Iterator[str]:
    """The name gives a unit that the unit column, or the length of a life, rules out."""
    if not (read := _durations(reading)) or not (unit := unit_of(read[0].time.plain)):
        return
    if reading.outcome.unit:  # the setting `time_unit` has settled it
        return
    column, times = read[0].time, read[1]
    name, units = units_by_sample(reading.joined, column)
    unsaid = "Effects do not depend on the unit if all times share it, and it is left unsaid."
    if name and unit not in units:
        yield f"{column.name} is named as {unit}, but {name} gives another unit. {unsaid}"
    elif not can_be_in(unit, times):
        yield f"{column.name} is named as {unit}, but its times are too long for that. {unsaid}"


def age_as_time(reading: Reading) -> Iterator[str]:
    """The time is named as an age, or is a little more than each patient's age."""
    if not (read := _durations(reading)):
        return
    column, times = read[0].time, read[1]

    def follows(ages: NDArray[np.float64]) -> bool:
        both = (ages > 1) & (times > 0)
        beyond = times[both] - ages[both]
        if len(beyond) < 20 or not beyond.any():
            return False
        return bool(np.mean(beyond > -1) > 0.95 and beyond.std() < 0.75 * times[both].std())

    if names.AGE.fullmatch(column.plain) or any(
        follows(age.any_numbers) for age in reading.joined.like(names.AGE)
    ):
        yield (
            f"The time {column.name} seems to be an age. It is analysed as follow-up from birth, "
            "which is biased if patients entered the study later, as late entry is not allowed "
            f"for. Give {_TIME} the time since entry."
        )


def under_another_name(reading: Reading) -> Iterator[str]:
    """Samples that lack a time or an event have it in a column that the others lack."""
    if not (found := reading.outcome.endpoint):
        return
    used = {column.name for _, column in reading.outcome.columns}
    endpoint = found.name or ("OS" if names.GENERAL["time"].fullmatch(found.time.plain) else None)
    for role in ("time", "event") if endpoint else ():
        variable = reading.outcome.variables[role]
        lacking = np.isnan(reading.numbers(variable))
        others, theirs = [], np.zeros_like(lacking)
        for column in columns_for(reading.joined, str(endpoint), role) if lacking.any() else ():
            filled = np.array([bool(cells) for cells in column.claims])
            if column.name not in used and np.mean(lacking[filled]) > 0.8:
                others.append(column.name)
                theirs |= filled & lacking
        if others:
            yield (
                f"{plural(int(theirs.sum()), 'sample')} are left out for having no {role} in "
                f"{variable.name}, but have one in {listed(others)}. To analyse them, give every "
                "table the same columns, with the times in one unit."
            )
            return


def censored_as_uncensored(reading: Reading) -> Iterator[str]:
    """The uncensored outcome is named as a survival time."""
    variable = reading.outcome.variables.get("outcome")
    if not variable or variable.groups or not (column := variable.column):
        return
    general = names.GENERAL["time"].fullmatch(column.plain) and "surv" in column.plain
    if general or names.endpoint_of(column.plain):
        yield (
            f"The outcome {column.name} seems to be a survival time, and its censoring is ignored. "
            f"Give it as {_TIME} in place of {setting('outcome')}."
        )
