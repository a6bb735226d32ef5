"""Covariates as numbers or categories, and the design matrix that they make."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from omicsmed._errors import InputError
from omicsmed._limits import MAX_COVARIATE_COLUMNS
from omicsmed.cohort.join import Column, LeftOut
from omicsmed.cohort.labels import counted, label_key, listed, number_label, plural
from omicsmed.io.text.cells import looks_numeric

# Text with more labels than this must be declared a category: it is usually ids or dates.
_MOST_LEVELS = 20
_RARE_LEVEL = 5
_CODES_FOR_MISSING = (-9999, -999, -99, -9, -1, 99, 999, 9999)

_STAGE = re.compile(r"(?:stage ?)?(0|iv|i{1,3}|[1-4]) ?(?:[abc][1-3]?|i?s)?")
_NO_STAGE = re.compile(r"(?:stage ?)?(?:x|i/ii nos)")
_STAGE_GROUPS = {"0": "0", "i": "I", "1": "I", "ii": "II", "2": "II"}


@dataclass(frozen=True)
class Covariate:
    """A number or a label for each sample, or why it has none."""

    name: str
    files: str
    values: Sequence[float | str | LeftOut]
    notes: list[str]


def read_covariate(column: Column, *, declared: bool) -> Covariate:
    """Decide what kind of variable a column is. `declared` makes it a category."""
    absent = LeftOut(f"no {column.name}")
    labels = column.labels()
    levels = {label for label in labels if label is not None}
    numeric = all(cell.number is not None for cell in column.agreed)
    if numeric and not (declared or column.typed_as_category):
        notes = []
        if 2 < len(levels) <= 7:
            notes.append(
                f"{column.name} has only {len(levels)} different values and is used as a number; "
                "--categorical would make it a category."
            )
        numbers = [absent if label is None else float(label) for label in labels]
        return Covariate(column.name, column.files, numbers, notes)
    if groups := _stage_groups(column, levels, declared):
        note = f"{column.name} is grouped into stages I, II and III-IV."
        staged = [
            absent if one is None else groups[one] or LeftOut(absent.reason, one) for one in labels
        ]
        return Covariate(column.name, column.files, staged, [note])
    if not declared:
        _refuse_damaged_numbers(column)
        if len(levels) > _MOST_LEVELS and not numeric:
            raise InputError(
                f"{column.files}: the covariate {column.name!r} is text with {len(levels):,} "
                f"different values, such as {listed(sorted(levels)[:3])}. If it is a measurement, "
                "write it as plain numbers; if these are categories, name it in --categorical."
            )
    return Covariate(column.name, column.files, [one or absent for one in labels], [])


def _refuse_damaged_numbers(column: Column) -> None:
    if column.typed_as_category:
        return
    cells = column.agreed
    stray = [cell for cell in cells if cell.number is None]
    numbers = {cell.number for cell in cells} - {None}
    misspelt = [cell for cell in stray if looks_numeric(cell.text)]
    if misspelt or len(stray) <= len(cells) / 2 or len(numbers) > 2:
        cell = (misspelt or stray)[0]
        raise InputError(
            f"{cell.place}: {cell.text!r} in the covariate {column.name!r} is not a number"
            f"{' with the decimal mark of this file' if misspelt else ''}, though "
            f"{len(cells) - len(stray):,} of its {plural(len(cells), 'value')} are. Correct or "
            "empty such cells, or name the column in --categorical if it holds categories."
        )


def _stage_groups(column: Column, levels: set[str], declared: bool) -> dict[str, str | None]:
    """Return the group of each label if the column holds AJCC stages, and otherwise nothing."""
    if not any("stage" in label_key(text) for text in (column.own_name, *levels)):
        return {}
    groups: dict[str, str | None] = {}
    for label in levels:
        if stage := _STAGE.fullmatch(label_key(label)):
            groups[label] = _STAGE_GROUPS.get(stage[1], "III-IV")
        elif _NO_STAGE.fullmatch(label_key(label)):
            groups[label] = None
    stray = [cell for cell in column.agreed if cell.key not in map(label_key, groups)]
    if not stray:
        return groups
    if declared or len(stray) > len(column.agreed) / 2:
        return {}
    raise InputError(
        f"{stray[0].place}: {stray[0].text!r} in the covariate {column.name!r} is not an AJCC "
        "stage such as Stage IIB. Correct or empty the cell, or name the column in --categorical "
        "to use its labels as they are."
    )


def encode(
    covariates: Sequence[Covariate], samples: Sequence[int], ids: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str], list[str]]:
    """Return the variables, the design, notes and warnings for the samples at these positions."""
    variables, design, notes, warnings = {}, {}, [], []
    for covariate in covariates:
        name = covariate.name
        values = [covariate.values[at] for at in samples]
        counts = Counter(str(value) for value in values)
        if len(counts) == 1:
            only = number_label(values[0]) if isinstance(values[0], float) else values[0]
            raise InputError(
                f"{covariate.files}: the covariate {name!r} is {only!r} for every sample analysed, "
                "so it cannot be adjusted for. Leave it out."
            )
        if isinstance(values[0], float):
            variables[name] = design[name] = np.array(values, float)
            warnings += _codes_for_missing(name, design[name])
            continue
        if len(counts) > min(len(values) / 2, MAX_COVARIATE_COLUMNS):
            raise InputError(
                f"{covariate.files}: the covariate {name!r} has {len(counts):,} categories among "
                f"{plural(len(values), 'sample')}, too many to adjust for. Leave it out, or merge "
                "its categories."
            )
        levels = sorted(counts, key=label_key)
        reference = max(levels, key=counts.__getitem__)
        variables[name] = pd.Categorical(values, categories=levels)
        for level in levels:
            if level != reference:
                design[f"{name}[{level}]"] = np.asarray(variables[name] == level, float)
        notes.append(
            f"{name} is a category of {len(levels)} levels; the reference is {reference!r}."
        )
        if rare := [str(value) for value in values if counts[str(value)] < _RARE_LEVEL]:
            warnings.append(
                f"{name} has levels with fewer than {_RARE_LEVEL} samples: {counted(rare)}. "
                "Check their spelling, or merge them with others."
            )
    if len(design) > MAX_COVARIATE_COLUMNS:
        raise InputError(
            f"The covariates {listed(variables)} make {len(design)} columns, and the limit is "
            f"{MAX_COVARIATE_COLUMNS}. Leave some out, or merge their categories."
        )
    index = pd.Index(ids, dtype=object, name="sample")
    return pd.DataFrame(variables, index), pd.DataFrame(design, index, dtype=float), notes, warnings


def _codes_for_missing(name: str, values: np.ndarray) -> list[str]:
    """Warn of a value such as -999 that lies further from the rest than they spread."""
    rest = values[~np.isin(values, _CODES_FOR_MISSING)]
    if not rest.size:
        return []
    low, high = rest.min(), rest.max()
    return [
        f"{name} is {code} for {plural(int((values == code).sum()), 'sample')}, far from its other "
        "values. If that is a code for a missing value, empty those cells."
        for code in _CODES_FOR_MISSING
        if code in values and (max(low - code, code - high) > high - low or code < 0 < low)
    ]
