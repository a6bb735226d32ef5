"""A table with typed columns, and how its cells are spelled as text."""

import datetime
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from omicsmed.io.text.cells import clean, is_missing
from omicsmed.io.text.compression import decompressed
from omicsmed.io.text.limits import MAX_TABLE_BYTES

_DAY = datetime.timedelta(days=1)


@dataclass(frozen=True)
class Frame:
    """A sheet, an R object, or the one table of a file."""

    path: Path
    """For messages: the file, with the sheet or object if it has several."""
    data: pd.DataFrame
    """Indexed by row number. Row names are the first column, which is "" if it has no name."""
    comments: list[str] = field(default_factory=list)
    """The rows above a sheet's header."""
    notes: list[str] = field(default_factory=list)
    categories: frozenset[str] = frozenset()
    """Columns of numbers that the file declares to be categories."""
    in_days: frozenset[str] = frozenset()
    """Columns of numbers that the file declares to be durations, converted to days."""


def numbered(columns: Sequence[Any], names: Sequence[str]) -> pd.DataFrame:
    """Put columns side by side without a copy, with rows counted from 1. Names may repeat."""
    data = pd.DataFrame(dict(enumerate(columns)), copy=False)
    data.index, data.columns = pd.RangeIndex(1, len(data) + 1), pd.Index(names, dtype=object)
    return data


def part_of(path: Path, name: str, parts: int) -> Path:
    """Label one of a file's sheets or objects."""
    return path.with_name(f"{path.name} [{name.replace('/', '_')}]") if parts > 1 else path


def duration_columns(data: pd.DataFrame) -> frozenset[str]:
    """Return the names of the columns of durations, which `as_text` spells in days."""
    return frozenset(
        str(name)
        for name, column in data.items()
        if column.dtype.kind == "m" or infer_dtype(column, skipna=True) == "timedelta"
    )


def as_text(column: pd.Series) -> list[str | None]:
    """Spell a column's cells as a text file would. A missing value is None."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [*as_text(column.cat.categories.to_series()), None]
        return [levels[code] for code in column.cat.codes]
    # Iterating the array keeps a float32 a float32, so that 0.1 prints as 0.1.
    texts = (
        None if absent else spelled(value)
        for value, absent in zip(column.array, column.isna(), strict=True)
    )
    return [None if is_missing(text) else text for text in texts]


def spelled(value: object) -> str:
    """Spell one cell. A date is written as 2012-06-28, and a duration in days."""
    if isinstance(value, datetime.timedelta):
        value = value / _DAY
    if isinstance(value, float | np.floating) and -(2**53) < value < 2**53 and value == int(value):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return clean(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


@contextmanager
def plain_file(path: Path, most_bytes: int = MAX_TABLE_BYTES) -> Iterator[Path]:
    """Yield the file, or a decompressed copy, for a library that reads out of order."""
    with decompressed(path, most_bytes) as content:
        if not content.compressed:
            yield path
            return
        with tempfile.TemporaryDirectory(prefix="omicsmed-") as folder:
            copy = Path(folder, "unpacked")
            with copy.open("wb") as file:
                while block := content.read(2**20):
                    file.write(block)
            yield copy
