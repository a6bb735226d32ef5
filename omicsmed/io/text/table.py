"""Small tables and lists from text files, in whatever dialect they were saved."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.text.cells import MISSING, clean, decimal_mark, is_missing, parse_number
from omicsmed.io.text.layout import Layout, find_layout, is_comment, reader, take_head
from omicsmed.io.text.stream import TextStream

__all__ = ["Table", "is_missing", "parse_number", "read_lines", "read_table"]

_Batch = tuple[NDArray[np.int64], list[pa.Array]]

_MISSING = pa.array(sorted(MISSING))
_BATCH_LINES = 20_000
_BATCH_ROWS = 500
_CELLS_FOR_DECIMAL = 500


@dataclass(frozen=True)
class Table:
    """A table as text, before any column is interpreted."""

    path: Path
    frame: pd.DataFrame
    """Stripped strings, or None where missing. The index is the line number in the file."""
    decimal: str
    """The decimal mark to give `parse_number`."""
    comments: list[str]
    """The lines above the header, other than empty ones."""
    notes: list[str] = field(default_factory=list, kw_only=True)
    """What the user should be told about how the file was read."""


def read_lines(path: Path) -> list[str]:
    """Return a file's lines without their line ends."""
    return [line[:-1] for line in TextStream(path).lines()]


def read_table(
    path: Path,
    *,
    header: Callable[[list[str]], bool] | None = None,
    until: str | None = None,
    columns: Callable[[str], bool] | None = None,
    compact: bool = False,
) -> Table:
    """Read a delimited table.

    Parameters
    ----------
    header
        Given a line's cells, says whether it is the header. By default the header is found.
    until
        Reading stops at the first line that starts with this.
    columns
        Given a column's name, says whether to keep it. A column of R's row names is called "".
    compact
        Keep the cells in Arrow columns, in a fraction of the memory. A missing one is then NA.
    """
    stream = TextStream(path)
    with closing(stream.lines()) as every_line:
        lines: Iterator[str] = every_line
        if until is not None:
            lines = takewhile(lambda line: not line.lstrip('"').startswith(until), lines)
        head = take_head(lines)
        layout = find_layout(path, head, header)
        keep = [at for at, name in enumerate(layout.names) if columns is None or columns(name)]
        numbers, pieces = [np.arange(0)], [list[pa.Array]() for _ in keep]
        for some, cells in _batches(path, chain(head[layout.stop :], lines), layout, keep):
            numbers.append(some)
            for column, piece in zip(pieces, cells, strict=True):
                column.append(piece)

    # Taken one by one, so that the table is never held twice.
    kept = [(layout.names[at], _cleaned(pieces.pop(0))) for at in keep]
    kept = [(name, column) for name, column in kept if name or column.null_count < len(column)]
    index = pd.Index(np.concatenate(numbers), name="line")
    frame = (_arrow_frame if compact else _object_frame)([column for _, column in kept], index)
    frame.columns = pd.Index([name for name, _ in kept])
    decimal = decimal_mark(
        chain.from_iterable(_with_a_mark(column) for _, column in kept), layout.delimiter
    )
    comments = [line[:-1] for line in head[: layout.start] if line.strip()]
    return Table(path, frame, decimal, comments, notes=stream.notes)


def _arrow_frame(columns: list[pa.Array], index: pd.Index) -> pd.DataFrame:
    arrays = map(pd.arrays.ArrowExtensionArray, columns)
    return pd.DataFrame(dict(enumerate(arrays)), index, copy=False)


def _object_frame(columns: list[pa.Array], index: pd.Index) -> pd.DataFrame:
    values = np.empty((len(columns), len(index)), object)
    for row, column in zip(values, columns, strict=True):
        row[:] = column.to_numpy(zero_copy_only=False)
    return pd.DataFrame(values.T, index, dtype=object)


def _batches(path: Path, lines: Iterator[str], layout: Layout, keep: list[int]) -> Iterator[_Batch]:
    """Read with Arrow while each line is one row, and from then on with the `csv` module."""
    line = layout.stop + 1
    while batch := list(islice(lines, _BATCH_LINES)):
        if (cells := _plain_columns(batch, layout, keep)) is None:
            break
        yield np.arange(line, line + len(batch)), cells
        line += len(batch)
    numbered = _rows(path, chain(batch, lines), layout, line)
    while some := list(islice(numbered, _BATCH_ROWS)):
        numbers, rows = zip(*some, strict=True)
        every = list(zip(*rows, strict=True))
        yield np.array(numbers), [pa.array(every[at], pa.string()) for at in keep]


def _plain_columns(lines: list[str], layout: Layout, keep: list[int]) -> list[pa.Array] | None:
    """Return the columns to keep, or None if any line needs a closer look."""
    text = "".join(lines)
    if layout.delimiter == " " or ' "' in text or text.count('"') % 2 or "\n#" in "\n" + text:
        return None
    names = [str(at) for at in range(len(layout.names))]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**30),
            arrow_csv.ParseOptions(delimiter=layout.delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    starts_blank = pc.any(pc.equal(pc.utf8_trim_whitespace(table[0]), "")).as_py()
    if len(table) != len(lines) or starts_blank:
        return None
    return [table[at].combine_chunks() for at in keep]


def _rows(
    path: Path, lines: Iterator[str], layout: Layout, next_line: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, as many as the header has."""
    width, delimiter = len(layout.names), layout.delimiter
    taken: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            # A quote inside a comment must not open a cell.
            if line[0] == "#" and not taken and line.count(delimiter) < max(1, width - 1):
                line = "\n"
            taken.append(line)
            yield line

    for cells in reader(remembered(), delimiter):
        line, next_line = next_line, next_line + len(taken)
        if len(taken) > 1:
            _refuse_stray_quote(path, line, taken, layout)
        text = taken[0]
        taken.clear()
        if not (cells and (cells[0].strip() or any(map(str.strip, cells)))):
            continue
        if len(cells) != width:
            if is_comment(text):
                continue
            if len(cells) < width and not any(layout.names[len(cells) :]):
                cells += [""] * (width - len(cells))
            elif len(cells) > width and not any(map(str.strip, cells[width:])):
                del cells[width:]
            else:
                raise InputError(
                    f"{path}, line {line:,} has {len(cells)} cell{'s' * (len(cells) > 1)} where "
                    f"the table has {width} columns. Mend or remove the line; a value that holds "
                    "the separator needs double quotes."
                )
        yield line, cells


def _refuse_stray_quote(path: Path, line: int, lines: Sequence[str], layout: Layout) -> None:
    """A quoted cell may span lines, but not lines that would each be a row without it."""
    whole = [text.count(layout.delimiter) >= len(layout.names) - 1 for text in lines]
    unclosed = "".join(lines).count('"') % 2
    if unclosed or (whole[0] and whole[-1]) or sum(whole) > 2:
        raise InputError(
            f'{path}, line {line:,} opens a quote (") that swallows the lines after it. '
            "Close or remove the quote."
        )


def _cleaned(pieces: list[pa.Array]) -> pa.Array:
    cells = pa.chunked_array(pieces, pa.string()).combine_chunks()
    pieces.clear()
    if pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_trim_whitespace(cells)
    else:
        cells = pa.array(map(clean, cells.to_pylist()), pa.string())
    missing = pc.is_in(pc.ascii_lower(cells), _MISSING)
    return pc.if_else(missing, pa.scalar(None, pa.string()), cells)


def _with_a_mark(column: pa.Array) -> list[str]:
    some = column.drop_null()[:_BATCH_LINES]
    marked = some.filter(pc.match_substring_regex(some, r"^[-+]?\d*[.,]\d"))
    return list(marked[:_CELLS_FOR_DECIMAL].to_pylist())
