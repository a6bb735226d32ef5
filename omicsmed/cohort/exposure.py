"""Dividing the samples into the exposed and the unexposed."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from omicsmed._errors import InputError, suggest
from omicsmed.cohort.events import ANSWERS
from omicsmed.cohort.join import Column, LeftOut
from omicsmed.cohort.labels import counted, label_key, listed, name_key, number_label
from omicsmed.io.text.cells import clean
from omicsmed.io.text.table import is_missing, parse_number

# More values than this are a measurement or free text, and "all the others" is not a group.
_MOST_UNNAMED = 12
_PLAIN_PAIRS = ({"0", "1"}, {"no", "yes"}, {"n", "y"}, {"false", "true"})


@dataclass(frozen=True)
class Exposure:
    """Each sample's group, or why it has none."""

    values: Sequence[bool | float | LeftOut]
    exposed: list[str]
    unexposed: list[str]
    notes: list[str]
    warnings: list[str]


def read_dose(column: Column) -> Exposure:
    """Read a numeric exposure."""
    if stray := next((cell for cell in column.agreed if cell.number is None), None):
        raise InputError(f"{stray.place}: {stray.text!r} in {column.name!r} is not a number.")
    absent = LeftOut("no exposure value", column.name)
    return Exposure(
        [absent if one is None else float(one) for one in column.labels()], [], [], [], []
    )


def read_exposure(column: Column, exposed: Sequence[str], unexposed: Sequence[str]) -> Exposure:
    """Encode the column. A side that is not given takes every value that the other leaves."""
    labels = column.labels()
    seen = [label for label in labels if label is not None]
    levels = {label_key(label): label for label in seen}

    def fault(problem: str) -> InputError:
        return InputError(
            f"{column.files}: the exposure {column.name!r} holds {counted(seen)}. {problem}"
        )

    if not exposed and not unexposed:
        if set(levels) not in _PLAIN_PAIRS:
            raise fault(
                "That is not plainly 0/1, yes/no or true/false. Name the two groups with "
                "--exposed and --unexposed."
            )
        exposed = [label for key, label in levels.items() if ANSWERS[key]]
    given = {"--exposed": _keys(exposed, levels), "--unexposed": _keys(unexposed, levels)}
    if both := given["--exposed"].keys() & given["--unexposed"].keys():
        raise fault(f"{listed(sorted(both))} is in both --exposed and --unexposed. Keep it in one.")
    others = sorted(levels.keys() - given["--exposed"].keys() - given["--unexposed"].keys())
    notes: list[str] = []
    warnings: list[str] = []
    groups = []
    for flag, keys in given.items():
        group = [key for key in keys if key in levels] if keys else others
        for key in sorted(keys.keys() - levels.keys()):
            near = [] if parse_number(key) is not None else get_close_matches(key, others, 1, 0.8)
            if is_missing(key):
                raise fault(f"{keys[key]!r} is read as a missing value. Take it out of {flag}.")
            if near or not group:
                hint = suggest(keys[key], [levels[one] for one in near or levels])
                raise fault(f"It has no value {keys[key]!r}.{hint} Correct {flag}.")
            absent = f"No sample has the value {keys[key]!r} of {column.name}, given in {flag}."
            (warnings if others and parse_number(key) is None else notes).append(absent)
        if not group:
            raise fault("That leaves one group empty. Correct --exposed and --unexposed.")
        if not keys:
            if len(group) > _MOST_UNNAMED:
                raise fault(f"Those are not two groups. List the other group's values in {flag}.")
            rest = _in_order([levels[key] for key in group])
            notes.append(
                f"Every other value of {column.name} counts as {flag[2:]}: {listed(rest)}."
            )
            warnings += _doubtful(
                column, rest, [levels[key] for key in levels if key not in group], flag
            )
        groups.append(_in_order([levels[key] for key in group]))

    side = dict.fromkeys(groups[0], True) | dict.fromkeys(groups[1], False)
    values: list[bool | LeftOut] = [
        LeftOut("no exposure value", column.name)
        if label is None
        else side.get(label, LeftOut("in neither exposure group", f"{column.name} is {label}"))
        for label in labels
    ]
    return Exposure(values, groups[0], groups[1], notes, warnings)


def _key(label: str) -> str:
    number = parse_number(label)
    return label_key(clean(label)) if number is None else number_label(number)


def _keys(labels: Sequence[str], levels: dict[str, str]) -> dict[str, str]:
    """Split at commas, but keep together the longest run that is a label of the column."""
    keys = {}
    for label in labels:
        pieces = label.split(",")
        while pieces:
            runs = (",".join(pieces[:stop]) for stop in range(len(pieces), 0, -1))
            run = next((run for run in runs if _key(run) in levels), pieces[0])
            del pieces[: run.count(",") + 1]
            if run.strip():
                keys[_key(run)] = run.strip()
    return keys


def _in_order(labels: list[str]) -> list[str]:
    return sorted(labels, key=lambda one: (parse_number(one) or 0, label_key(one)))


def _doubtful(column: Column, rest: list[str], named: list[str], flag: str) -> list[str]:
    """Warn of values that fell into a group by default and look like no answer or a typo."""
    coded = all(parse_number(label) is not None for label in named)
    doubtful = [
        label
        for label in rest
        if label in ("-1", "-9", "-99", "-999", "99", "999", "?", "-")
        or (coded and parse_number(label) is None)
        or any(word in label_key(label) for word in ("unknown", "missing", "not documented"))
        or (label == "7" and name_key(column.own_name) == "tobacco_smoking_history")
    ]
    if not doubtful:
        return []
    return [
        f"{listed(doubtful)} in {column.name} counts as {flag[2:]} but may mean that the exposure "
        f"is not known. To leave those samples out, list the group's values in {flag}."
    ]
