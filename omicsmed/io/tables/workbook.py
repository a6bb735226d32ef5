"""The sheets of an Excel workbook as tables of text."""

import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from omicsmed._errors import InputError
from omicsmed.io.text.cells import clean, looks_numeric
from omicsmed.io.text.stream import open_bytes
from omicsmed.io.text.table import Table, is_missing

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, SyntaxError, OSError)


@dataclass(frozen=True)
class Workbook(Table):
    """A workbook. Its own frame is that of the first sheet that holds a table."""

    sheets: tuple[Table, ...]
    """Every visible sheet that holds a table. The join uses those with the matrix's ids."""


def is_workbook(path: Path) -> bool:
    """Tell whether a file is an .xlsx, whatever it is called."""
    with open_bytes(path) as file:
        if file.read(4) != b"PK\x03\x04":
            return False
        try:
            with zipfile.ZipFile(file) as archive:
                return "xl/workbook.xml" in archive.namelist()
        except zipfile.BadZipFile:
            return path.suffix.lower() == ".xlsx"


def read_workbook(path: Path) -> Workbook:
    """Read every visible sheet. Formulas give the values that were saved with them."""
    values, formulas = _load(path, data_only=True), _load(path, data_only=False)
    visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    tables = []
    for sheet in visible:
        label = Path(f"{path} [{sheet.title}]") if len(visible) > 1 else path
        if table := _table(label, _rows(label, sheet, formulas[sheet.title])):
            tables.append(table)
    if not tables:
        raise InputError(
            f"{path} has no sheet with a table in it. Put the column names in one row, and a row "
            "for each sample or patient below it."
        )
    return Workbook(path, tables[0].frame, ".", tables[0].comments, tuple(tables))


def _load(path: Path, *, data_only: bool) -> Any:
    import openpyxl  # Slow to import, and most runs have no workbook.

    with open_bytes(path) as file, warnings.catch_warnings():
        # These are about styles and extensions, which hold no values.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        try:
            return openpyxl.load_workbook(file, data_only=data_only, keep_links=False)
        except _DAMAGE:
            raise InputError(
                f"{path} is a cut-off or damaged workbook. Save or copy it again."
            ) from None


def _rows(path: Path, sheet: Any, formulas: Any) -> dict[int, dict[int, Any]]:
    """Return the filled cells by row and column number."""
    rows: dict[int, dict[int, Any]] = {}
    # iter_rows would create every cell up to the last one that was ever formatted.
    for (row, column), cell in sorted(sheet._cells.items()):
        value = clean(cell.value) if isinstance(cell.value, str) else cell.value
        if value is None and cell.data_type == "n" and formulas.cell(row, column).data_type == "f":
            raise InputError(
                f"{path}, cell {cell.coordinate} holds a formula whose value was never saved. "
                "Open the workbook in a spreadsheet program and save it again."
            )
        if value is not None and value != "":
            rows.setdefault(row, {})[column] = value
    return _with_merged_cells(rows, sheet)


def _with_merged_cells(rows: dict[int, dict[int, Any]], sheet: Any) -> dict[int, dict[int, Any]]:
    """A cell merged down several rows holds for each. One merged across is a heading."""
    for span in sheet.merged_cells.ranges:
        value = rows.get(span.min_row, {}).get(span.min_col)
        for row in range(span.min_row + 1, span.max_row + 1):
            if value is not None and row in rows:
                rows[row][span.min_col] = value
    return rows


def _table(path: Path, rows: dict[int, dict[int, Any]]) -> Table | None:
    columns = sorted({column for cells in rows.values() for column in cells})
    header = _header(rows)
    body = [number for number in rows if header is not None and number > header]
    if header is None or not body:
        return None
    texts = [[_text(rows[number].get(column)) for column in columns] for number in body]
    frame = pd.DataFrame(
        texts,
        index=pd.Index(body, name="line"),
        columns=[str(rows[header].get(column, "")) for column in columns],
        dtype=object,
    )
    comments = ["\t".join(map(str, rows[number].values())) for number in rows if number < header]
    return Table(path, frame, ".", comments)


def _header(rows: dict[int, dict[int, Any]]) -> int | None:
    """Return the first row that is not a title, a note or a heading over a group of columns."""
    widths = sorted(map(len, rows.values()))
    if not widths:
        return None
    usual = widths[len(widths) * 3 // 4]
    contents = [list(cells.values()) for cells in rows.values()]
    for number, this, below in zip(rows, contents, contents[1:], strict=False):
        first = str(this[0])
        if len(this) < max(2, usual / 2) or first.endswith(":"):
            continue
        # A header may leave columns unnamed, so a short row is one unless a fuller one follows.
        text_below = all(isinstance(value, str) and not looks_numeric(value) for value in below)
        if not (text_below and (len(below) > len(this) or first.startswith("#"))):
            return number
    return None


def _text(value: object) -> str | None:
    if value is None:
        return None
    # Excel shows 15 digits; those after are rounding noise.
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return None if is_missing(text) else text
