"""The rows of a text matrix, a block at a time."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed._messages import private
from omicsmed.io.matrix.header import Header
from omicsmed.io.matrix.ids import Ids, pack
from omicsmed.io.matrix.layouts.head import joined_id
from omicsmed.io.matrix.matrix_file import ANY_NAME
from omicsmed.io.text.cells import clean, count_of_cells, is_missing, looks_numeric, parse_number
from omicsmed.io.text.dialect import GEO_TABLE_END, is_blank, is_comment, is_geo_mark, split
from omicsmed.io.text.limits import MAX_SKIPPED_LINES, check_limit
from omicsmed.io.text.stream import code_page_note, decode

# R writes these for the M-values of betas of exactly 0 and 1.
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
_LARGEST = float(np.finfo(np.float32).max)
_MOST_ROWS = 4096
_MOST_CELLS = 2**19
_ID_REACH = 2000


@dataclass(frozen=True)
class ParsedLines:
    """Consecutive lines of a matrix."""

    first_line: int
    ids: Ids
    values: NDArray[np.float32]
    """Valid only until the next rows are asked for."""


class LineReader:
    """Turns the blocks of a `TextStream` into rows.

    Plain lines go through the compiled reader, and every other line through `read_line`.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self.header = header
        self.commented_rows = 0
        self.notes: list[str] = []
        self._ended = False
        self._skipped = 0

    def rows(self, blocks: Iterable[bytes]) -> Generator[ParsedLines]:
        """Yield every row."""
        for rows in self._rows(blocks):
            if self._ended:
                raise InputError(
                    f"{self.path}, line {rows.first_line:,} follows !series_matrix_table_end. "
                    "Give each series matrix as a file of its own."
                )
            self._skipped -= len(rows.ids)
            yield rows
        if self.header.is_geo and not self._ended:
            raise InputError(
                f"{self.path} is cut off: it lacks the last line, !series_matrix_table_end. "
                "Download it again."
            )

    def _rows(self, blocks: Iterable[bytes]) -> Iterator[ParsedLines]:
        # Numba is slow to load, and reading a header does not need it.
        from omicsmed.io.matrix.kernel import ID_BYTES, plan_of, read_plain_lines

        header, width = self.header, len(self.header.columns.values)
        height = min(_MOST_ROWS, max(1, _MOST_CELLS // width))
        ids = np.empty((height, ID_BYTES), np.uint8)
        values = np.empty((height, width), np.float32)
        dialect = ord(header.delimiter), ord(header.decimal), plan_of(header.columns)
        line = 1
        for block in blocks:
            text, at, skipping = np.frombuffer(block, np.uint8), 0, False
            while at < len(block):
                count = 0
                if line > header.lines and not skipping:
                    count, at = read_plain_lines(text, at, *dialect, ids, values)
                if count:
                    size = int(np.count_nonzero(ids[:count].any(axis=0)))
                    names = ids[:count, :size].copy().view(f"S{size}")[:, 0]
                    yield ParsedLines(line, names, values[:count])
                    line += count
                    continue
                end = block.index(b"\n", at)
                raw = block[at:end]
                row = self.read_line(decode(raw), line) if line > header.lines else None
                if row or line == header.lines:
                    self.notes = self.notes or code_page_note(ANY_NAME, raw, line)
                if row:
                    yield row
                line, at = line + 1, end + 1
                skipping = row is None and block[at : at + 1] in b"\n#!"

    def read_line(self, text: str, line: int) -> ParsedLines | None:
        """Read one line with the general parser. Blank lines and comments give None."""
        header, columns = self.header, self.header.columns
        width = columns.width
        if self._is_skipped(text):
            self._ended |= is_geo_mark(text, GEO_TABLE_END)
            if "#" in text[:3] and text.count(header.delimiter) >= width - 1:
                self.commented_rows += 1
            return None
        # Splitting a line of millions of cells would take gigabytes.
        count = text.count(header.delimiter) + 1
        cells = split(text, header.delimiter) if count <= max(2 * width, _MOST_CELLS) else []
        if len(cells) == width + 1 and cells[-1].strip():
            raise self._no_name(line, width)
        if len(cells) < width or any(map(str.strip, cells[width:])):
            count = len(cells) or count
            raise InputError(
                f"{self.path}, line {line:,} has {count_of_cells(count)} where "
                f"the matrix has {width:,} columns. Mend or remove the line, or download the file "
                "again if it was cut off."
            )
        for at in columns.unnamed.tolist():
            if not is_missing(cells[at]):
                raise self._no_name(line, at)
        values = [cell_value(cells[at], header.decimal) for at in columns.values.tolist()]
        if None in values:
            at = values.index(None)
            where = f"{self.path}, line {line:,}, {columns.place(at)}"
            raise not_a_value(where, cells[columns.values[at]], header.decimal)
        return ParsedLines(line, pack(self.path, [self._id(cells)]), np.array([values], np.float32))

    def ids(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        """Yield each row's line number and id, without reading its values."""
        header, last = self.header, max(self.header.columns.ids)
        for line, text in enumerate(lines, 1):
            if line > header.lines and not self._is_skipped(text):
                self._skipped -= 1
                start = text[:_ID_REACH]
                cells = (
                    split(start, header.delimiter)
                    if '"' in start or header.delimiter == " "
                    else start.split(header.delimiter, last + 1)
                )
                yield (
                    line,
                    self._id(cells if len(cells) > last + 1 else split(text, header.delimiter)),
                )

    def _id(self, cells: list[str]) -> str:
        return joined_id([clean(cells[at]) for at in self.header.columns.ids if at < len(cells)])

    def _is_skipped(self, text: str) -> bool:
        if not (is_comment(text) or is_blank(text)):
            return False
        self._skipped += 1
        check_limit(self.path, self._skipped, MAX_SKIPPED_LINES, "blank lines and comments")
        return True

    def _no_name(self, line: int, column: int) -> InputError:
        return InputError(
            f"{self.path}, line {line:,} has a value in column {column + 1:,}, which has no "
            "name in the header. Mend the line, or check that the header's names stand above "
            "their columns."
        )


def cell_value(cell: str, decimal: str) -> float | None:
    """Return a cell's number, NaN if it is missing, and None if it is neither."""
    number = parse_number(cell, decimal)
    if number is not None and abs(number) <= _LARGEST:
        return number
    if (
        cell.rstrip().endswith("%")
        and (number := parse_number(cell.rstrip("% "), decimal)) is not None
    ):
        return number / 100
    return math.nan if is_missing(cell) else _INFINITIES.get(cell.strip().lower())


def not_a_value(where: str, cell: str, decimal: str) -> InputError:
    """Return the error for a cell that `cell_value` cannot read."""
    remedy = "Write a number or NA."
    if parse_number(cell, decimal) is None and looks_numeric(cell):
        remedy = f"Use one decimal mark ({decimal!r}) and no thousands marks."
    return InputError(
        f"{where}: {private(repr(cell.strip()[:40]), 'the cell')} is not a value. {remedy}"
    )
