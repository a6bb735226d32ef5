"""The exposure: two groups by their labels or by a threshold, or a number."""

import operator
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from omicsmed._errors import InputError, suggest
from omicsmed._messages import private, setting
from omicsmed.cohort.events import ANSWERS
from omicsmed.cohort.join import Column
from omicsmed.cohort.labels import in_order, label_key, listed, number_label, typed_values
from omicsmed.cohort.variable import Groups, LeftOut, Value, Variable, or_absent
from omicsmed.io.text.cells import is_missing, parse_number

# More values than this are a measurement or free text, and "all the others" is not a group.
_MOST_UNNAMED = 12
_PLAIN_PAIRS = ({"0", "1"}, {"no", "yes"}, {"n", "y"}, {"false", "true"})
_SIDES = ("exposed", "unexposed")
_BOTH = f"{setting('exposed')} and {setting('unexposed')}"
_SPLIT_OR_DOSE = (
    f"Split it at a threshold, as {setting('exposed', '>20')}, or take it as a number with "
    f"{setting('exposure_per')}."
)

# Each sign's test, and the sign of all the other numbers.
_SIGNS: dict[str, tuple[Callable[[float, float], bool], str]] = {
    ">": (operator.gt, "<="),
    ">=": (operator.ge, "<"),
    "<": (operator.lt, ">="),
    "<=": (operator.le, ">"),
}
_THRESHOLD = re.compile(r"([<>]=?)(.+)")


class Exposure(NamedTuple):
    """The variable, and its groups as they are reported. A number has no groups."""

    variable: Variable
    exposed: list[str]
    unexposed: list[str]


class Threshold(NamedTuple):
    """A comparison with a number, such as >20."""

    sign: str
    bound: float

    def __str__(self) -> str:
        return self.sign + number_label(self.bound)

    def holds(self, key: str) -> bool:
        """Tell whether a label is a number on this side of the bound."""
        number = parse_number(key)
        return number is not None and _SIGNS[self.sign][0](number, self.bound)


def read_dose(column: Column) -> Exposure:
    """Read a numeric exposure, in the column's own unit."""
    remedy = f"Correct or empty it, or leave out {setting('exposure_per')} to compare groups."
    values = or_absent(column.numbers("exposure", remedy), _absent(column))
    return Exposure(Variable(column.name, column, values), [], [])


def read_groups(column: Column, exposed: Sequence[str], unexposed: Sequence[str]) -> Exposure:
    """Divide the samples. A side that is not given takes every value that the other leaves."""
    labels = column.labels()
    levels = {label_key(label): label for label in column.tally.counts}
    if not exposed and not unexposed:
        exposed = _plainly_exposed(column, levels)
    given = [typed_values(texts, levels) for texts in (exposed, unexposed)]
    cuts = [_take_thresholds(column, typed, levels) for typed in given]
    sides = [
        {key for key in levels if key in typed or any(cut.holds(key) for cut in own)}
        for typed, own in zip(given, cuts, strict=True)
    ]
    if any(cuts):
        _require_numbers(column, [*given[0], *given[1]])
        if any(re.search(r"[<>≤≥][^,]*\d,\d", text) for text in (*exposed, *unexposed)):
            raise _fault(column, "Write the threshold with a decimal point and no comma in it.")
    if both := (sides[0] & sides[1]) | (given[0].keys() & given[1].keys()):
        shared = private(listed(in_order(both)), "A value")
        raise _fault(column, f"{shared} is in both {_BOTH}. Keep it in one.")
    others = levels.keys() - sides[0] - sides[1]
    tally = column.tally.allowing([levels[k] for typed in given for k in typed if k in levels])

    notes: list[str] = []
    warnings: list[str] = []
    rest, rest_are, reported = [], "", []
    for at, side in enumerate(_SIDES):
        for key in sorted(given[at].keys() - levels.keys()):
            _refuse_misspelt(column, given[at][key], side, others, bool(sides[at]))
            absent = f"No sample has the value {given[at][key]!r} of {column.name}"
            is_doubtful = others and parse_number(key) is None
            (warnings if is_doubtful else notes).append(f"{absent}, given in {setting(side)}.")
        named = [tally.mark(one) for one in in_order(levels[k] for k in given[at] if k in levels)]
        named += map(str, cuts[at])
        if not given[at] and not cuts[at]:
            sides[at] = others
            if any(cuts):
                named = [_all_the_others(cuts[1 - at], bool(given[1 - at]))]
            elif len(others) > _MOST_UNNAMED:
                remedy = f"List the other group's values in {setting(side)}."
                raise _fault(column, f"Those are not two groups. {_remedy(column, remedy)}")
            else:
                rest, rest_are = in_order(levels[key] for key in others), side
                named = [tally.mark(label) for label in rest]
                notes.append(
                    f"Every other value of {column.name} counts as {side}: {tally.listed(rest)}."
                )
        if not sides[at]:
            raise _fault(column, f"That leaves one group empty. Correct {_BOTH}.")
        reported.append(named)

    yes, no = (in_order(levels[key] for key in keys) for keys in sides)
    group: dict[str | None, Value] = {None: _absent(column)}
    group.update((label, side is yes) for side in (yes, no) for label in side)
    values = [
        group.get(label, LeftOut("in neither exposure group", f"{column.name} is {label}"))
        for label in labels
    ]
    groups = Groups(yes, no, tally, rest, rest_are)
    return Exposure(Variable(column.name, column, values, notes, warnings, groups), *reported)


def _absent(column: Column) -> LeftOut:
    return LeftOut("no exposure value", column.name)


def _fault(column: Column, problem: str) -> InputError:
    held = column.tally.counted()
    return InputError(f"{column.files}: the exposure {column.name!r} holds {held}. {problem}")


def _remedy(column: Column, for_labels: str) -> str:
    numbers = {cell.number for cell in column.agreed}
    return _SPLIT_OR_DOSE if len(numbers) > _MOST_UNNAMED else for_labels


def _plainly_exposed(column: Column, levels: dict[str, str]) -> list[str]:
    if set(levels) not in _PLAIN_PAIRS:
        remedy = _remedy(column, f"Name the two groups with {_BOTH}.")
        raise _fault(column, f"That is not plainly 0/1, yes/no or true/false. {remedy}")
    return [label for key, label in levels.items() if ANSWERS[key]]


def _take_thresholds(
    column: Column, typed: dict[str, str], levels: dict[str, str]
) -> list[Threshold]:
    """Remove the thresholds from `typed`. A label of the column, such as ">20", is not one."""
    if all(cell.number is None for cell in column.agreed):
        return []
    cuts = []
    for key in sorted(typed.keys() - levels.keys()):
        found = _THRESHOLD.fullmatch(key.replace(" ", "").replace("≥", ">=").replace("≤", "<="))
        if found and (bound := parse_number(found[2])) is not None:
            cuts.append(Threshold(found[1], bound))
            del typed[key]
    return cuts


def _require_numbers(column: Column, named: Sequence[str]) -> None:
    for cell in column.agreed:
        if cell.number is None and cell.key not in named:
            raise InputError(
                f"{cell.place}: {cell.quoted} in the exposure {column.name!r} is not a number, so "
                f"a threshold cannot place it. Correct or empty it, or list it in one of {_BOTH}."
            )


def _all_the_others(cuts: Sequence[Threshold], with_labels: bool) -> str:
    if with_labels or len(cuts) > 1:
        return "any other value"
    return str(Threshold(_SIGNS[cuts[0].sign][1], cuts[0].bound))


def _refuse_misspelt(column: Column, text: str, side: str, others: set[str], found: bool) -> None:
    """Refuse a value that no sample has, unless its side has others and none is like it."""
    if is_missing(text):
        raise _fault(
            column, f"{text!r} is read as a missing value. Take it out of {setting(side)}."
        )
    is_word = parse_number(text) is None
    if not found or (is_word and get_close_matches(label_key(text), others, 1, 0.8)):
        hint = private(suggest(text, column.tally.counts))
        remedy = _remedy(column, f"Correct {setting(side)}.")
        raise _fault(column, f"It has no value {text!r}.{hint} {remedy}")
