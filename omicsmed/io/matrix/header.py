"""What the first lines of a text matrix say about the rest."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.matrix.ids import Ids, check_ids, cpgs_are_rows, is_value, pack
from omicsmed.io.probes import is_probe
from omicsmed.io.text.cells import clean, decimal_mark, is_missing, looks_numeric
from omicsmed.io.text.layout import DELIMITERS, Layout, find_layout, split, take_head
from omicsmed.io.text.stream import TextStream

_DETECTION = re.compile(r"detection[ ._]?p|[ ._]p[ ._-]?val(ue)?s?(\.\d+)?$", re.IGNORECASE)
_INTENSITY = re.compile(r"methylated[ ._](signal|intensit)|signal[ ._][ab]$", re.IGNORECASE)
_LONG_LINE = 2**17
_CELLS_AT_EACH_END = 500


@dataclass(frozen=True)
class Header:
    """The dialect and columns of a text matrix."""

    delimiter: str
    decimal: str
    lines: int
    """Number of lines up to and including the header."""
    id_column: int
    names: Ids
    """Names of all the columns after the id column."""
    keep: NDArray[np.intp]
    """Which of them hold methylation values."""
    cpgs_in_rows: bool
    is_geo: bool
    declared_rows: int | None
    """The number of rows that a GEO series matrix says it has."""
    notes: list[str]

    def place(self, at: int) -> str:
        """Say where the column with this index in `names` stands."""
        return f"column {self.id_column + at + 2:,}"


def read_header(path: Path) -> Header:
    """Read and check the top of a text matrix."""
    with closing(TextStream(path).lines(2**16)) as lines:
        head = take_head(lines)
    brief = _shortened(head)
    layout = find_layout(path, brief)
    if len(layout.names) < 2 or not layout.rows:
        raise InputError(
            f"{path} has no rows of values under its header. A matrix needs ids along its top and "
            "left side, with cells separated by tabs, commas or semicolons."
        )
    id_column = _id_column(layout)
    where = f"{path}, line {layout.stop:,}"
    _refuse_other_tables(where, layout.names[id_column:])

    row_ids = [clean(row[id_column]) for row in layout.rows if len(row) > id_column]
    cpgs_in_rows = cpgs_are_rows(row_ids, layout.names[id_column + 1 :])
    notes = []
    if cpgs_in_rows is None:
        cpgs_in_rows = True
        notes.append(
            f"The ids in {path.name} do not show which side holds the CpGs. Its rows "
            f"({row_ids[0]}, ...) were taken as CpGs and its columns as samples."
        )

    del head[layout.stop :]
    cells = list(layout.names)
    if brief[layout.start] != head[layout.start]:
        added = len(cells) - len(split(brief[layout.start], layout.delimiter))
        cells = [""] * added + split(head[layout.start], layout.delimiter)
    del cells[: id_column + 1]
    while cells and not cells[-1].strip():
        cells.pop()
    cells[:] = map(clean, cells)
    names = pack(path, cells)
    wanted = names != b""
    if cpgs_in_rows:
        detection = np.array([bool(_DETECTION.search(cell)) for cell in cells], bool)
        wanted &= ~detection
        if detection.any():
            notes.append(
                f"{detection.sum():,} columns of detection p-values in {path.name} were left out. "
                "No value was masked by them."
            )

    del cells
    above = head[: layout.start]
    header = Header(
        delimiter=layout.delimiter,
        decimal=decimal_mark(
            (cell for row in layout.rows for cell in row[id_column + 1 :][:50]), layout.delimiter
        ),
        lines=layout.stop,
        id_column=id_column,
        names=names,
        keep=np.flatnonzero(wanted),
        cpgs_in_rows=cpgs_in_rows,
        is_geo=any("!series_matrix_table_begin" in line[:30].lower() for line in above),
        declared_rows=_declared_rows(above),
        notes=notes,
    )
    check_ids(
        path,
        names[header.keep],
        "sample" if cpgs_in_rows else "CpG",
        lambda at: f"line {layout.stop:,}, {header.place(header.keep[at])}",
    )
    return header


def _shortened(head: list[str]) -> list[str]:
    """Take the same number of cells out of the middle of each very long line."""
    long = [line for line in head if len(line) > _LONG_LINE]
    if not long:
        return head
    delimiter = next((mark for mark in DELIMITERS if mark in long[0]), " ")
    counts = [line.count(delimiter) for line in head]
    wide = [count for count in counts if count > max(counts) / 4]
    surplus = min(wide) - 2 * _CELLS_AT_EACH_END
    if surplus <= 0 or max(wide) - min(wide) > _CELLS_AT_EACH_END:
        return head
    brief = []
    for line, count in zip(head, counts, strict=True):
        if count >= min(wide):
            first = line.split(delimiter, _CELLS_AT_EACH_END)[:-1]
            last = line.rsplit(delimiter, count + 1 - surplus - _CELLS_AT_EACH_END)[1:]
            line = delimiter.join(first + last)
        brief.append(line)
    return brief


def _id_column(layout: Layout) -> int:
    """Return 1 where row numbers, or nothing, stand before the ids, and 0 otherwise."""
    rows = [row for row in layout.rows if len(row) > 2]
    numbered = all(not row[0].strip() or row[0].strip().isdigit() for row in rows)
    named = all(not looks_numeric(row[1]) and not is_missing(row[1]) for row in rows)
    return int(bool(rows) and numbered and named)


def _refuse_other_tables(where: str, names: Sequence[str]) -> None:
    if signal := next(filter(_INTENSITY.search, names), None):
        raise InputError(
            f"{where}: the column {signal!r} holds signal intensities, not betas. Turn them into "
            "betas first, with minfi or SeSAMe for example, or use the study's processed matrix."
        )
    values = all(looks_numeric(name) or is_missing(name) for name in names[1:])
    if values and (is_probe(names[0]) or any(map(is_value, names[1:]))):
        raise InputError(f"{where} holds values where the ids should be. Add a header line.")
    if is_probe(names[0]) and all(map(is_probe, names[1:])):
        raise InputError(f"{where} names only CpGs. Add a first column with the sample ids.")


def _declared_rows(lines: Sequence[str]) -> int | None:
    for line in lines:
        if found := re.match(r'"?!Sample_data_row_count\W+(\d+)', line):
            return int(found[1])
    return None
