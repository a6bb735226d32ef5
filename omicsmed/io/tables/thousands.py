"""Thousands marks, where the rest of a table settles that they are not decimal marks."""

import re
from dataclasses import replace

import pandas as pd

from omicsmed.io.text.cells import looks_numeric, proves_decimal_mark
from omicsmed.io.text.table import Table

# A number in groups of three digits, with its thousands mark and any other mark for decimals.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019 \u2009])\d{3}(?P<more>(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))(?P<decimal>[.,])\d+)?",
    re.ASCII,
)
# So many numbers with a mark, and so many in the hundreds without one, show it to mean thousands.
_ENOUGH_CELLS = 5


def without_thousands_marks(table: Table) -> Table:
    """Take the marks out of each column where they can only mean thousands.

    The first column is left alone, as it usually holds ids.
    """
    cells = table.frame.to_numpy()
    different = set(filter(None, cells[:, 1:].ravel(order="K").tolist()))
    grouped = {cell: found for cell in different if (found := _GROUPED.fullmatch(cell))}
    if not grouped:
        return table
    decimals = {found["decimal"] for found in grouped.values()} - {None}
    # The points in a typed file's numbers say nothing about the text beside them.
    if table.delimiter:
        for mark in ".,":
            if any(proves_decimal_mark(cell, mark) for cell in different if mark in cell):
                decimals.add(mark)
    if all(found["mark"] in decimals for found in grouped.values()):
        return table
    usual = "," if table.delimiter == ";" else "."
    cells, names, decimal = cells.copy(), [], table.decimal
    for at in range(1, cells.shape[1]):
        own = set(cells[:, at]) - {None}
        marked = [grouped[cell] for cell in own & grouped.keys()]
        if marked and _are_thousands(marked, own - grouped.keys(), decimals, usual):
            mark = marked[0]["mark"]
            if not table.delimiter and mark == "." and not any(one["more"] for one in marked):
                continue
            plain = {found[0]: found[0].replace(mark, "") for found in marked}
            cells[:, at] = [plain.get(cell, cell) for cell in cells[:, at]]
            names.append(f"{table.frame.columns[at]} ({mark!r})")
    if not names:
        return table
    if len(decimals) == 1 and table.delimiter:
        (decimal,) = decimals
    frame = pd.DataFrame(cells, table.frame.index, table.frame.columns, dtype=object)
    note = f"In {table.path.name}, these columns have thousands marks: {', '.join(names)}."
    return replace(table, frame=frame, decimal=decimal, notes=[*table.notes, note])


def _are_thousands(
    marked: list[re.Match[str]], others: set[str], decimals: set[str], usual: str
) -> bool:
    """Judge a column by its cells with and without marks.

    `decimals` has the marks that some cell of the table proves to be decimal ones, and `usual`
    is the decimal mark that goes with the file's delimiter.
    """
    mark = marked[0]["mark"]
    numbers = list(filter(looks_numeric, others))
    if mark in decimals or any(found["mark"] != mark for found in marked):
        return False
    if len(numbers) + len(marked) <= len(others) - len(numbers):
        return False
    if mark not in ".," or any(found["more"] or found["decimal"] for found in marked):
        return True
    # A program that marks thousands marks them all.
    if any(abs(float(number.replace(",", "."))) >= 1000 for number in numbers if number.isascii()):
        return False
    hundreds = sum(bool(re.fullmatch(r"-?[1-9]\d\d([.,]\d+)?", number)) for number in numbers)
    if decimals:
        return mark != usual or hundreds > 0
    # As decimals, 1,234 and its like would stand beside whole numbers a hundred times their size.
    small = all(found.start("mark") < 3 for found in marked)
    return small and min(hundreds, len(marked)) >= _ENOUGH_CELLS
