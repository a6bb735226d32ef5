"""Reading columns of dates. A column must itself show which number is the day."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from omicsmed._errors import InputError
from omicsmed.cohort.columns import Cell, ClinicalColumn

# For dates whose parts are separated by dashes.
_FORMATS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    *("%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%d-%b-%y", "%Y-%b-%d"),
)
_CLOCK = re.compile(r"[ T:]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[+-]\d\d:?\d\d)?$", re.I)
# Outside these years a date stands for a missing one, as 1900-01-01 and 9999-12-31 do.
FIRST_YEAR, LAST_YEAR = 1905, 2089
# As spreadsheets, R, SAS and Stata count recent days, each from its own origin.
_DAY_NUMBERS = (3_000, 60_000)
_REMEDY = "Write the dates as 2012-06-28, and leave unknown ones empty."


def read_dates(columns: Sequence[ClinicalColumn]) -> list[list[float | None]]:
    """Return each column's dates as days since an origin that they share."""
    low, high = _DAY_NUMBERS
    if all(low < (cell.number or 0) < high for column in columns for cell in column.agreed):
        return [[cell and cell.number for cell in column.cells()] for column in columns]
    return [_read_column(column) for column in columns]


def looks_like_date(text: str) -> bool:
    """Tell whether a cell is a date in any order of day and month."""
    return any(_parsed(_dashed(text), form) for form in _FORMATS)


def _read_column(column: ClinicalColumn) -> list[float | None]:
    cells = column.cells()
    by_table: dict[int, dict[str, Cell]] = defaultdict(dict)
    for cell in filter(None, cells):
        by_table[id(cell.table)].setdefault(cell.text, cell)
    days = {table: _read_alike(column, own) for table, own in by_table.items()}
    return [days[id(cell.table)][cell.text] if cell else None for cell in cells]


def _read_alike(column: ClinicalColumn, cells: dict[str, Cell]) -> dict[str, float]:
    """Read one table's cells in the only format that fits them all."""
    dashed = {text: _dashed(text) for text in cells}
    readings = []
    for form in _FORMATS:
        days = {}
        for text in cells:
            if not (date := _parsed(dashed[text], form)):
                break
            days[text] = float(date.toordinal())
        readings.append(days)
    best = max(readings, key=len)
    if stray := next((cell for text, cell in cells.items() if text not in best), None):
        fault = "is not written as the others are" if looks_like_date(stray.text) else "is no date"
        raise InputError(f"{stray.place}: {stray.quoted} in {column.name!r} {fault}. {_REMEDY}")
    for rival in readings:
        if len(rival) == len(best) and rival != best:
            cell = next(cell for text, cell in cells.items() if rival[text] != best[text])
            raise InputError(
                f"{cell.place}: nothing in {column.name!r} shows which part of {cell.quoted} is "
                f"the day and which the month or the year. {_REMEDY}"
            )
    return best


def _dashed(text: str) -> str:
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", _CLOCK.sub("", text))
    return "-".join(re.findall(r"\d+|[^\W\d_]+", text))


def _parsed(dashed: str, form: str) -> datetime | None:
    try:
        date = datetime.strptime(dashed, form)
    except ValueError:
        return None
    return date if FIRST_YEAR <= date.year <= LAST_YEAR else None
