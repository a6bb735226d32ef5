"""A look at the XML of an .xlsx workbook, for what calamine would not survive or not report.

Calamine allocates a sheet's whole rectangle, and reads a formula without a value as an empty cell.
"""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO
from xml.etree import ElementTree

from omicsmed._errors import InputError
from omicsmed.io.formats.frame import part_of
from omicsmed.io.text.limits import MAX_TABLE_CELLS, MAX_WORKBOOK_BYTES, check_size

_PIECE_BYTES = 2**21
_LONGEST_ROW = 2**26
# A tag may have a namespace's prefix. A cell that is only formatted closes its own tag.
_CELL = rb"<(?:\w+:)?c"
_ADDRESS = re.compile(_CELL + rb"\s(?:[^>]*?\s)??r=.([A-Za-z]+)(\d+)[^>]*(?<!/)>(?!</)")
_ANY_CELL = re.compile(_CELL + rb"[\s>/]")
_WITHOUT_ADDRESS = re.compile(_CELL + rb"(?:>|\s(?!r=)(?![^>]*\sr=))")
_ROW = re.compile(rb"<(?:\w+:)?row\s(?:[^>]*?\s)??r=.(\d+)")
_FORMULA = re.compile(rb"[<:]f[\s>]")
_UNSAVED = re.compile(
    _CELL + rb"(?![^>]*\st=.(?:str|inlineStr))(?:[^>]*?\sr=.(\w+))?[^>]*>\s*"
    rb"<(?:\w+:)?f(?:\s[^>]*)?(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v\s*(?:/>|></[\w:]+>)\s*)?</(?:\w+:)?c>"
)


def check_workbook(path: Path, plain: Path) -> None:
    """Refuse a workbook that is too large, or has a formula whose value was never saved."""
    with zipfile.ZipFile(plain) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path} is an Office file or archive, but no .xlsx workbook. Save the table as "
                ".xlsx or .csv."
            )
        size = sum(member.file_size for member in archive.infolist())
        check_size(path, path.stat().st_size, size, MAX_WORKBOOK_BYTES)
        sheets, cells = _visible_sheets(archive), 0
        for member in archive.infolist():
            with archive.open(member) as file:
                if (name := sheets.get(PurePosixPath(member.filename).name.lower())) is not None:
                    cells += _scan(part_of(path, name, len(sheets)), file, MAX_TABLE_CELLS - cells)
                # Reading a part to its end proves the size that it declares.
                while file.read(_PIECE_BYTES):
                    pass


def check_extent(path: Path, rows: int, columns: int, most_cells: int) -> None:
    """Refuse a sheet whose filled cells span too large a rectangle."""
    if rows * columns > most_cells:
        raise InputError(
            f"{path} has cells as far as row {rows:,} and column {columns:,}, which passes the "
            f"limit of {MAX_TABLE_CELLS:,} cells in a workbook. Delete any stray cell far from the "
            "table (Ctrl+End goes to it), or save the table as text."
        )


def _visible_sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the sheets' names by the name of their part."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): PurePosixPath(link.get("Target", "")).name.lower() for link in links}
    return {
        parts[value]: sheet.get("name", "")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in parts and sheet.get("state", "visible") == "visible"
    }


def _scan(path: Path, file: IO[bytes], most_cells: int) -> int:
    """Check a sheet, and return the number of cells in its rectangle."""
    height = width = 0
    for piece in _whole_rows(file):
        if addresses := _ADDRESS.findall(piece):
            letters, numbers = map(set, zip(*addresses, strict=True))
            width = max(width, *map(_column_number, letters))
            height = max(height, *map(int, numbers))
        if _WITHOUT_ADDRESS.search(piece):
            rows = piece.split(b"row>")
            width = max(width, *(len(_ANY_CELL.findall(row)) for row in rows))
            numbered = list(map(int, _ROW.findall(piece)))
            height = max([height + (0 if numbered else len(rows) // 2), *numbered])
        check_extent(path, height, width, most_cells)
        if _FORMULA.search(piece) and (found := _UNSAVED.search(piece)):
            cell = f", cell {found[1].decode()}" if found[1] else ""
            raise InputError(
                f"{path}{cell} holds a formula whose value was never saved. Open the workbook in "
                "a spreadsheet program and save it again."
            )
    return height * width


def _whole_rows(file: IO[bytes]) -> Iterator[bytes]:
    held = b""
    while piece := file.read(_PIECE_BYTES):
        rows, end, held = (held + piece).rpartition(b"row>")
        yield rows + end
        if len(held) > _LONGEST_ROW:
            raise ValueError("a row without an end")
    yield held


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
