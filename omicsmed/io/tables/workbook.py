"""Files that are not text, as tables of text."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from omicsmed.io.formats.frame import Frame, as_text, duration_columns
from omicsmed.io.formats.readers import read_frames
from omicsmed.io.text.dialect import ColumnChoice
from omicsmed.io.text.limits import MAX_TABLE_COLUMNS, check_limit, in_memory
from omicsmed.io.text.table import Table


@dataclass(frozen=True)
class Workbook(Table):
    """A file with several tables. Its own frame is that of the first."""

    sheets: tuple[Table, ...]
    """Each visible sheet or R table. The join uses those with the matrix's ids."""


def read_sheets(path: Path, columns: ColumnChoice | None = None) -> list[Table]:
    """Read each table of a file that is not text."""
    with in_memory(path):
        return [_table(frame) for frame in read_frames(path, columns=columns)]


def text_frame(data: pd.DataFrame) -> pd.DataFrame:
    """Spell every cell as text, or None where it is missing."""
    values = np.empty(data.shape, object)
    for at in range(data.shape[1]):
        values[:, at] = as_text(data.iloc[:, at])
    return pd.DataFrame(values, data.index, data.columns, dtype=object)


def _table(frame: Frame) -> Table:
    check_limit(frame.path, frame.data.shape[1], MAX_TABLE_COLUMNS, "columns")
    return Table(
        frame.path,
        text_frame(frame.data),
        ".",
        frame.comments,
        notes=frame.notes,
        unit="row",
        categories=frame.categories,
        in_days=frame.in_days | duration_columns(frame.data),
    )
