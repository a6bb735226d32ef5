"""Clinical tables from files of any format and layout, and from the obs of an .h5ad."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import pandas as pd

from omicsmed._errors import InputError
from omicsmed.io.formats.frame import duration_columns
from omicsmed.io.formats.readers import recognise
from omicsmed.io.probes import PROBE_AMID_TEXT, is_probe
from omicsmed.io.tables.geo import read_series_samples, with_characteristics
from omicsmed.io.tables.thousands import without_thousands_marks
from omicsmed.io.tables.transposed import with_samples_in_rows
from omicsmed.io.tables.workbook import Workbook, read_sheets, text_frame
from omicsmed.io.text.cells import clean, parse_number
from omicsmed.io.text.limits import MAX_MATRIX_BYTES
from omicsmed.io.text.table import ROW_NAMES, Table, read_table

# A table may hold some probes as variables. With more than this many, they are its matrix.
_MOST_PROBE_COLUMNS = 1_000


@dataclass(frozen=True)
class ObsTable(Table):
    """A table made from a DataFrame. Its frame's index holds the sample ids, not line numbers."""


def read_clinical(path: Path) -> Table:
    """Read a table with a row for each sample or patient. The content tells the format."""
    if recognise(path):
        found = read_sheets(path, _clinical_columns)
    else:
        found = [
            read_series_samples(path)
            or read_table(path, columns=_clinical_columns, most_bytes=MAX_MATRIX_BYTES)
        ]
    tables = [table for table in found if not table.frame.empty and table.frame.shape[1] > 1]
    if not tables:
        rows, columns = found[0].frame.shape
        raise InputError(
            f"{path} has {rows} rows and {columns} columns, so it is not a clinical table. Give a "
            "header line and then a row for each sample or patient, with its id and its values "
            "separated by tabs, commas or semicolons."
        )
    # Each of these returns the table as it is, unless the table has its layout.
    layouts = (with_samples_in_rows, with_characteristics, without_thousands_marks, _with_row_names)
    for layout in layouts:
        tables = list(map(layout, tables))
    if len(found) == 1:
        return tables[0]
    whole = {field.name: getattr(tables[0], field.name) for field in fields(Table)}
    whole.update(path=path, notes=[note for table in tables for note in table.notes])
    return Workbook(**whole, sheets=tuple(tables))


def table_from_frame(frame: pd.DataFrame, name: Path) -> Table:
    """Return the table of a DataFrame whose index holds the sample ids. `name` is for messages."""
    text = text_frame(frame)
    text.index = pd.Index([str(sample) for sample in frame.index], dtype=object)
    text.columns = pd.Index([clean(str(label)) for label in frame.columns], dtype=object)
    categories = set()
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            # anndata stores any text column as a category, also numbers with one stray word.
            kinds = {parse_number(cell) is None for cell in text.iloc[:, at].dropna().unique()}
            if len(kinds) == 1:
                categories.add(text.columns[at])
    return ObsTable(
        name,
        text,
        ".",
        [],
        unit="sample",
        categories=frozenset(categories),
        in_days=duration_columns(frame.set_axis(text.columns, axis=1)),
    )


def _with_row_names(table: Table) -> Table:
    """Name the first column if it has no name, as R's row names and pandas' index have none."""
    first, *others = table.frame.columns
    if first or ROW_NAMES in others:
        return table
    names = pd.Index([ROW_NAMES, *others], dtype=object)
    return replace(table, frame=table.frame.set_axis(names, axis=1))


def _clinical_columns(names: Sequence[str]) -> Sequence[int]:
    """Return the columns to read: not the CpGs, if the table is also the matrix."""
    amid = re.compile(PROBE_AMID_TEXT).match
    others = [at for at, name in enumerate(names) if not (is_probe(name) or amid(name))]
    return others if len(names) - len(others) > _MOST_PROBE_COLUMNS else range(len(names))
