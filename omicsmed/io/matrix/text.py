"""The rows of a text matrix, a block at a time."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.matrix.header import Header
from omicsmed.io.matrix.ids import Ids, pack
from omicsmed.io.text.cells import clean, is_missing, looks_numeric, parse_number
from omicsmed.io.text.layout import is_blank, is_comment, split
from omicsmed.io.text.stream import code_page_note, decode

# R writes these for the M-values of betas of exactly 0 and 1.
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
_LARGEST = float(np.finfo(np.float32).max)
_MOST_ROWS = 4096
_MOST_CELLS = 2**19


@dataclass(frozen=True)
class Rows:
    """Consecutive lines of a matrix."""

    first_line: int
    ids: Ids
    values: NDArray[np.float32]
    """Valid only until the next rows are asked for."""


class MatrixReader:
    """Turns the blocks of a `TextStream` into rows.

    Plain lines go through the compiled reader, and every other line through `read_line`.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self.header = header
        self.commented_rows = 0
        self.notes: list[str] = []
        self._ended = False
        self._unnamed = np.flatnonzero(header.names == b"")

    def rows(self, blocks: Iterable[bytes]) -> Generator[Rows]:
        """Yield every row, with the columns that `header.keep` names."""
        header = self.header
        for rows in self._all_columns(blocks):
            if self._ended:
                raise InputError(
                    f"{self.path}, line {rows.first_line:,} follows !series_matrix_table_end. "
                    "Give each series matrix as a file of its own."
                )
            if len(header.keep) == len(header.names):
                yield rows
                continue
            for row, column in np.argwhere(~np.isnan(rows.values[:, self._unnamed]))[:1]:
                raise self._no_name(rows.first_line + row, self._unnamed[column])
            yield Rows(rows.first_line, rows.ids, rows.values[:, header.keep])
        if header.is_geo and not self._ended:
            raise InputError(
                f"{self.path} is cut off: it lacks the last line, !series_matrix_table_end. "
                "Download it again."
            )

    def _all_columns(self, blocks: Iterable[bytes]) -> Iterator[Rows]:
        # Numba is slow to load, and reading a header does not need it.
        from omicsmed.io.matrix.kernel import ID_BYTES, read_plain_lines

        header = self.header
        height = min(_MOST_ROWS, max(1, _MOST_CELLS // len(header.names)))
        ids = np.empty((height, ID_BYTES), np.uint8)
        values = np.empty((height, len(header.names)), np.float32)
        dialect = ord(header.delimiter), ord(header.decimal), header.id_column
        line = 1
        for block in blocks:
            text, at = np.frombuffer(block, np.uint8), 0
            while at < len(block):
                count = 0
                if line > header.lines:
                    count, at = read_plain_lines(text, at, *dialect, ids, values)
                if count:
                    width = int(np.count_nonzero(ids[:count].any(axis=0)))
                    names = ids[:count, :width].copy().view(f"S{width}")[:, 0]
                    yield Rows(line, names, values[:count])
                    line += count
                    continue
                end = block.index(b"\n", at)
                raw = block[at:end]
                row = self.read_line(decode(raw), line) if line > header.lines else None
                if row or line == header.lines:
                    self.notes = self.notes or code_page_note(self.path, raw, line)
                if row:
                    yield row
                line, at = line + 1, end + 1

    def read_line(self, text: str, line: int) -> Rows | None:
        """Read one line with the general parser. Blank lines and comments give None."""
        header = self.header
        first = header.id_column + 1
        width = first + len(header.names)
        if is_blank(text):
            return None
        if is_comment(text):
            self._ended |= "!series_matrix_table_end" in text[:30].lower()
            self.commented_rows += text.count(header.delimiter) >= width - 1 and "#" in text[:3]
            return None
        cells = split(text, header.delimiter)
        if len(cells) == width + 1 and cells[-1].strip():
            raise self._no_name(line, len(header.names))
        if len(cells) < width or any(map(str.strip, cells[width:])):
            raise InputError(
                f"{self.path}, line {line:,} has {len(cells):,} cell{'s' * (len(cells) > 1)} where "
                f"the matrix has {width:,} columns. Mend or remove the line, or download the file "
                "again if it was cut off."
            )
        values = [self._value(cell, line, at) for at, cell in enumerate(cells[first:width])]
        ids = pack(self.path, [clean(cells[header.id_column])])
        return Rows(line, ids, np.array([values], np.float32))

    def ids(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        """Yield each row's line number and id, without reading its values."""
        header = self.header
        for line, text in enumerate(lines, 1):
            if line > header.lines and not is_blank(text) and not is_comment(text):
                cells = split(text[:1000], header.delimiter)[header.id_column :]
                yield line, clean(cells[0]) if cells else ""

    def _value(self, cell: str, line: int, at: int) -> float:
        number = parse_number(cell, self.header.decimal)
        if number is not None and abs(number) <= _LARGEST:
            return number
        if is_missing(cell):
            return math.nan
        if (infinity := _INFINITIES.get(cell.strip().lower())) is not None:
            return infinity
        remedy = "Write a number or NA. Only the header and the first column may hold text."
        if number is None and looks_numeric(cell):
            remedy = f"Use one decimal mark ({self.header.decimal!r}) and no thousands marks."
        raise InputError(
            f"{self.path}, line {line:,}, {self.header.place(at)} "
            f"({self.header.names[at].decode()}): {cell.strip()[:40]!r} is not a methylation "
            f"value. {remedy}"
        )

    def _no_name(self, line: int, at: int) -> InputError:
        return InputError(
            f"{self.path}, line {line:,} has a value in {self.header.place(at)}, which has no "
            f"name on line {self.header.lines:,}. Mend the line, or check that the header's names "
            "stand above their columns."
        )
