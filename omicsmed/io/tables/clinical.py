"""Clinical tables from text files, Excel workbooks and the obs of an .h5ad."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from omicsmed._errors import InputError
from omicsmed.io.tables.workbook import is_workbook, read_workbook
from omicsmed.io.text.cells import clean
from omicsmed.io.text.table import Table, is_missing, parse_number, read_table


@dataclass(frozen=True)
class ObsTable(Table):
    """A table made from a DataFrame. Its frame's index holds the sample ids, not line numbers."""

    categories: frozenset[str]
    """Columns whose type says that they are categories, whatever their values look like."""


def read_clinical(path: Path) -> Table:
    """Read a delimited text table or an .xlsx workbook, told apart by content."""
    table = read_workbook(path) if is_workbook(path) else read_table(path)
    if table.frame.empty or table.frame.shape[1] < 2:
        rows, columns = table.frame.shape
        raise InputError(
            f"{path} has {rows} rows and {columns} columns, so it is not a clinical table. Give a "
            "header line and then a row for each sample or patient, with its id and its values "
            "separated by tabs, commas or semicolons."
        )
    return table


def table_from_frame(frame: pd.DataFrame, name: Path) -> Table:
    """Return the table of a DataFrame whose index holds the sample ids. `name` is for messages."""
    values = np.empty(frame.shape, object)
    names = [clean(str(label)) for label in frame.columns]
    categories = set()
    for at, label in enumerate(names):
        column = frame.iloc[:, at]
        values[:, at] = texts = _as_text(column)
        # anndata stores any text column as a category, also numbers with one stray word in them.
        kinds = {parse_number(text) is None for text in set(texts) if text is not None}
        if isinstance(column.dtype, pd.CategoricalDtype) and len(kinds) == 1:
            categories.add(label)
    ids = pd.Index([str(sample) for sample in frame.index], dtype=object)
    text = pd.DataFrame(values, index=ids, columns=names, dtype=object)
    return ObsTable(name, text, ".", [], frozenset(categories))


def _as_text(column: pd.Series) -> list[str | None]:
    # Iterating the array keeps a float32 a float32, so that 0.1 prints as 0.1.
    texts = (
        clean(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
        for value in column.array
    )
    return [
        None if absent or is_missing(text) else text
        for text, absent in zip(texts, column.isna(), strict=True)
    ]
