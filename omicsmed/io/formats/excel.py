"""The sheets of Excel workbooks, new and old, through calamine."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from omicsmed._errors import InputError
from omicsmed.io.formats.frame import Frame, numbered, part_of, plain_file, spelled
from omicsmed.io.formats.sheet_xml import check_extent, check_workbook
from omicsmed.io.text.cells import is_missing, looks_numeric
from omicsmed.io.text.compression import ZIP
from omicsmed.io.text.dialect import ColumnChoice
from omicsmed.io.text.limits import MAX_TABLE_CELLS, MAX_WORKBOOK_BYTES

_Cells = NDArray[np.object_]


def read_workbook(path: Path, most_cells: int, columns: ColumnChoice) -> list[Frame]:
    """Read every visible sheet that holds a table. Formulas give the values saved with them."""
    with plain_file(path, MAX_WORKBOOK_BYTES) as plain, plain.open("rb") as file:
        if file.read(4) == ZIP:
            check_workbook(path, plain)
        file.seek(0)
        try:
            frames = _frames(path, CalamineWorkbook.from_filelike(file), most_cells, columns)
        except PasswordError:
            raise InputError(f"{path} has a password. Save a copy without one.") from None
        except BaseException as error:
            # Rust reports some damage by a panic, which is no Exception and cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            raise ValueError(str(error)) from None
    if not frames:
        raise InputError(
            f"{path} has no sheet with a table in it. Put the column names in one row, and the "
            "values in the rows below it."
        )
    return frames


def _frames(
    path: Path, book: CalamineWorkbook, most_cells: int, columns: ColumnChoice
) -> list[Frame]:
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    frames, left = [], min(most_cells, MAX_TABLE_CELLS)
    for name in names:
        sheet, label = book.get_sheet_by_name(name), part_of(path, name, len(names))
        check_extent(label, sheet.height, sheet.width, left)
        left -= sheet.height * sheet.width
        if sheet.start is not None and (frame := _frame(label, sheet, sheet.start, columns)):
            frames.append(frame)
    return frames


def _frame(
    path: Path, sheet: CalamineSheet, start: tuple[int, int], columns: ColumnChoice
) -> Frame | None:
    cells = np.array(sheet.to_python(), object)
    filled = np.frompyfunc(_is_filled, 1, 1)(cells).astype(bool)
    cells[~filled] = None
    rows = np.flatnonzero(filled.any(axis=1))
    # A cell merged down several rows holds for each. One merged across is a heading.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        top, left, bottom = top - start[0], left - start[1], bottom - start[0]
        if 0 <= top < len(cells) and 0 <= left < cells.shape[1]:
            cells[top : bottom + 1, left] = cells[top, left]
            filled[top : bottom + 1, left] = filled[top, left]
    used = np.ix_(rows, np.flatnonzero(filled.any(axis=0)))
    cells, filled = cells[used], filled[used]
    if (header := _header(cells, filled)) is None:
        return None
    names = ["" if name is None else spelled(name) for name in cells[header]]
    keep = columns(names)
    data = numbered([_typed(cells[header + 1 :, at]) for at in keep], [names[at] for at in keep])
    data.index = pd.Index(rows[header + 1 :] + start[0] + 1)
    above = ["\t".join(map(spelled, cells[at][filled[at]])) for at in range(header)]
    return Frame(path, data, above)


def _is_filled(value: object) -> bool:
    """Tell whether a cell has a value. An error, such as #DIV/0!, comes as an empty text."""
    return not isinstance(value, str) or bool(spelled(value))


def _typed(column: _Cells) -> NDArray[Any]:
    """Return a column as floats if it holds only numbers."""
    if set(map(type, column)) <= {float, int, type(None)}:
        return column.astype(float)
    return column


def _could_be_a_name(value: object) -> bool:
    return isinstance(value, str) and not looks_numeric(value) and not is_missing(value)


def _header(cells: _Cells, filled: NDArray[np.bool_]) -> int | None:
    """Return the first row that is not a title, a note or a heading over a group of columns."""
    if len(cells) < 2:
        return None
    widths = filled.sum(axis=1)
    # The upper quartile, as titles and notes are narrower than the table.
    usual = np.sort(widths)[len(widths) * 3 // 4]
    for at in np.flatnonzero(widths[:-1] >= max(2, usual / 2)):
        first, below = str(cells[at][filled[at]][0]).strip(), cells[at + 1][filled[at + 1]]
        if first.endswith(":"):
            continue
        # A header may leave columns unnamed, so a short row is one unless a fuller one follows.
        text_below = all(map(_could_be_a_name, below))
        if not (text_below and (len(below) > widths[at] or first.startswith("#"))):
            return int(at)
    # A list in one column.
    return 0 if usual == 1 else None
