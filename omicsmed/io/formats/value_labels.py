"""When a value label, such as "Dead" for 2, stands for its code."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from omicsmed.io.formats.frame import spelled
from omicsmed.io.text.cells import is_missing

# Numbers that stand for an answer such as "refused": negative ones, 9, 99, 998, 777 and so on.
_CODE = re.compile(r"-\d+|[89]|9[6-9]|99+\d|77+|88+")
_NAMES_IN_A_NOTE = 8


def with_labels(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series | None:
    """Return the column with labels for its codes, or None if it stays as it is."""
    if not labels or not (used := _labels_to_use(column, labels)):
        return None
    return pd.Series([used.get(value, value) for value in column.array], dtype=object)


def labels_note(path: Path, names: Sequence[str], catalog: Path | None = None) -> list[str]:
    """Return a note that names the columns with labels, if there are any."""
    if not names:
        return []
    more = ", ..." if len(names) > _NAMES_IN_A_NOTE else ""
    labels = f"value labels from {catalog.name}" if catalog else "value labels"
    listed = ", ".join(names[:_NAMES_IN_A_NOTE]) + more
    return [f"In {path.name}, {labels} stand for the codes of {listed}."]


def _labels_to_use(column: pd.Series, labels: Mapping[Any, str]) -> dict[Any, str]:
    """Return the labels that replace their codes.

    A column of codes takes them all. A quantity keeps its numbers, but for codes such as 999.
    """
    present = [value for value in column.dropna().unique() if value != ""]
    used = {value: labels[value] for value in present if labels.get(value, "").strip()}
    plain = [value for value in present if value not in used]
    if not plain or isinstance(plain[0], str):
        return used
    low, high = min(plain), max(plain)
    codes = {
        value
        for value, label in used.items()
        if is_missing(label) or (_CODE.fullmatch(spelled(value)) and not low <= value <= high)
    }
    # Labels on most of the values, with one left out, still make a column of codes.
    if len(used) - len(codes) > len(plain):
        return used
    return {value: used[value] for value in codes}
