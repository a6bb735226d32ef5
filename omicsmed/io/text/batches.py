"""The rows below a table's header, a batch at a time."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.text.cells import count_of_cells
from omicsmed.io.text.dialect import Dialect, is_comment, reader, split
from omicsmed.io.text.limits import MAX_LINE_CELLS, check_limit
from omicsmed.io.text.stream import lines_of

# The rows' line numbers, and their cells one column after another.
Batch = tuple[NDArray[np.int64], pa.Array]

_BATCH_CELLS = 2**17
# Arrow's reader takes time and memory for each column, whether it is kept or not.
_MOST_COLUMNS_FOR_ARROW = 2_000


def batches(
    path: Path, blocks: Iterator[bytes], dialect: Dialect, keep: list[int]
) -> Iterator[Batch]:
    """Read whole blocks while each line is one row, and from then on with the `csv` module.

    `blocks` starts at the top of the file, and `keep` has the positions of the columns to read.
    """
    blocks, line = _without_first(dialect.stop, blocks), dialect.stop + 1
    read = _arrow_cells if len(dialect.names) <= _MOST_COLUMNS_FOR_ARROW else _wide_cells
    for block in blocks:
        count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        cells = read(block, dialect, keep) if keep and _is_plain(block, dialect) else None
        if cells is None or len(cells) != count * len(keep):
            blocks = chain([block], blocks)
            break
        yield np.arange(line, line + count), cells
        line += count
    numbered = _rows(path, chain.from_iterable(map(lines_of, blocks)), dialect, line)
    while some := list(islice(numbered, 1 + _BATCH_CELLS // len(dialect.names))):
        numbers, rows = zip(*some, strict=True)
        yield np.array(numbers), _by_column(rows, keep)


def _without_first(count: int, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the blocks without their first `count` lines."""
    for block in blocks:
        at = 0
        while count and at < len(block):
            at, count = block.index(b"\n", at) + 1, count - 1
        if at < len(block):
            yield block[at:]


def _by_column(rows: Sequence[Sequence[str]], keep: Sequence[int]) -> pa.Array:
    return pa.array([row[at] for at in keep for row in rows], pa.string())


def _is_plain(block: bytes, dialect: Dialect) -> bool:
    """Tell whether no comment, loose quote or space between cells needs a closer look."""
    if b"#" in block and (block.startswith(b"#") or b"\n#" in block):
        return False
    if b'"' in block and (b' "' in block or block.count(b'"') % 2):
        return False
    return dialect.delimiter != " "


def _arrow_cells(block: bytes, dialect: Dialect, keep: list[int]) -> pa.Array | None:
    """Read a block with Arrow, or return None if it needs the general reader."""
    names = [str(at) for at in range(len(dialect.names))]
    wanted = [names[at] for at in sorted({0, *keep})]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            arrow_csv.ParseOptions(delimiter=dialect.delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()),
                include_columns=wanted,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if not len(table) or pc.any(pc.equal(pc.utf8_trim_whitespace(table["0"]), "")).as_py():
        return None
    return pa.concat_arrays([chunk for at in keep for chunk in table[names[at]].chunks])


def _wide_cells(block: bytes, dialect: Dialect, keep: list[int]) -> pa.Array | None:
    """Cut the cells to keep out of each line, without making a string of any other."""
    rows, delimiter = [], dialect.delimiter.encode()
    for line in io.BytesIO(block):
        text = np.frombuffer(line, np.uint8)
        cuts = np.flatnonzero(text == ord(delimiter))
        if b'"' in line:
            cuts = cuts[np.searchsorted(np.flatnonzero(text == ord('"')), cuts) % 2 == 0]
        if len(cuts) != len(dialect.names) - 1 or not line[: cuts[0]].strip():
            return None
        edges = np.concatenate([[-1], cuts, [len(line) - 1]])
        spans = zip(edges[keep].tolist(), edges[1:][keep].tolist(), strict=True)
        kept = delimiter.join(line[start + 1 : stop] for start, stop in spans)
        rows.append(split(kept.decode(), dialect.delimiter))
        if len(rows[-1]) != len(keep):
            return None
    return _by_column(rows, range(len(keep)))


def _rows(
    path: Path, lines: Iterator[str], dialect: Dialect, next_line: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, as many as the header has."""
    width, delimiter = len(dialect.names), dialect.delimiter
    taken: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            # A quote inside a comment must not open a cell.
            if line[0] == "#" and not taken and line.count(delimiter) < max(1, width - 1):
                line = "\n"
            check_limit(path, line.count(delimiter), MAX_LINE_CELLS, "cells in a line")
            taken.append(line)
            yield line

    def parsed() -> Iterator[list[str]]:
        try:
            yield from reader(remembered(), delimiter)
        except csv.Error:
            if len(taken) > 1:
                _refuse_stray_quote(path, next_line, taken, dialect)
            raise InputError(
                f"{path}, line {next_line:,} has a cell longer than the limit of "
                f"{csv.field_size_limit():,} characters. Shorten it, or close its quote."
            ) from None

    for cells in parsed():
        line, next_line = next_line, next_line + len(taken)
        if len(taken) > 1:
            _refuse_stray_quote(path, line, taken, dialect)
        text = taken[0]
        taken.clear()
        if not (cells and (cells[0].strip() or any(map(str.strip, cells)))):
            continue
        if len(cells) != width:
            if is_comment(text):
                continue
            if len(cells) < width and not any(dialect.names[len(cells) :]):
                cells += [""] * (width - len(cells))
            elif len(cells) > width and not any(map(str.strip, cells[width:])):
                del cells[width:]
            else:
                raise InputError(
                    f"{path}, line {line:,} has {count_of_cells(len(cells))} where "
                    f"the table has {width:,} columns. Mend or remove the line; a value that holds "
                    "the separator needs double quotes."
                )
        yield line, cells


def _refuse_stray_quote(path: Path, line: int, lines: Sequence[str], dialect: Dialect) -> None:
    """Refuse a quoted cell over several lines that would each be a row without the quote."""
    whole = [text.count(dialect.delimiter) >= len(dialect.names) - 1 for text in lines]
    unclosed = "".join(lines).count('"') % 2
    if unclosed or (whole[0] and whole[-1]) or sum(whole) > 2:
        raise InputError(
            f'{path}, line {line:,} opens a quote (") that swallows the lines after it. '
            "Close or remove the quote."
        )
