"""Small tables and lists from text files, in whatever dialect they were saved."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import tee
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsmed.io.text.cells import MISSING, clean, decimal_mark, is_missing, parse_number
from omicsmed.io.text.layout import find_layout, take_head
from omicsmed.io.text.limits import (
    MAX_STUDY_BYTES,
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    MAX_TABLE_COLUMNS,
    check_limit,
    in_memory,
)
from omicsmed.io.text.rows import batches
from omicsmed.io.text.stream import TextStream, decode

__all__ = ["Table", "is_missing", "parse_number", "read_lines", "read_table"]

_MISSING = pa.array(sorted(MISSING))
_STARTS_A_MISSING_VALUE = np.isin(
    [chr(byte).lower() for byte in range(256)], [one[:1] for one in MISSING if one]
)
_BATCHES_FOR_DECIMAL = 4
_CELLS_FOR_DECIMAL = 1_000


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
    delimiter: str = field(default="", kw_only=True)
    """What divided the cells, if the file was text."""
    unit: str = field(default="line", kw_only=True)
    """What the frame's index counts: "line", "row", or "column" in a table that was turned."""
    categories: frozenset[str] = field(default=frozenset(), kw_only=True)
    """Columns whose type says that they are categories, whatever their values look like."""


def read_lines(path: Path) -> list[str]:
    """Return the lines of a small file, such as a study file, without their line ends."""
    return [line[:-1] for line in TextStream(path, most_bytes=MAX_STUDY_BYTES).lines()]


def read_table(
    path: Path,
    *,
    header: Callable[[list[str]], bool] | None = None,
    until: str | None = None,
    columns: Callable[[Sequence[str]], Sequence[int]] | None = None,
    compact: bool = False,
    most_cells: int = MAX_TABLE_CELLS,
    most_bytes: int = MAX_TABLE_BYTES,
) -> Table:
    """Read a delimited table.

    Parameters
    ----------
    header
        Given a line's cells, says whether it is the header. By default the header is found.
    until
        Reading stops at the first line that starts with this.
    columns
        Given the columns' names, returns the positions to keep. R's row names are called "".
    compact
        Keep the cells in Arrow columns, in a fraction of the memory. A missing one is then NA.
    most_cells, most_bytes
        The limits on the cells that are kept, and on the whole file.
    """
    stream = TextStream(path, most_bytes=most_bytes)
    with in_memory(path), closing(stream.text_blocks()) as every_block:
        first, blocks = tee(every_block if until is None else _until(every_block, until.encode()))
        head = take_head(decode(line) for block in first for line in io.BytesIO(block))
        del first
        layout = find_layout(path, head, header)
        comments = [line[:-1] for line in head[: layout.start] if line.strip()]
        del head
        keep = list(columns(layout.names) if columns else range(len(layout.names)))
        check_limit(path, len(keep), MAX_TABLE_COLUMNS, "columns")

        numbers, pieces, marked = [np.arange(0)], [], list[str]()
        count = size = 0
        for some, raw in batches(path, blocks, layout, keep):
            count, size = count + max(len(raw), len(some)), size + raw.nbytes
            check_limit(path, count, most_cells, "cells")
            check_limit(path, size, MAX_TABLE_BYTES, "bytes in its cells")
            numbers.append(some)
            pieces.append(_cleaned(raw))
            if len(pieces) <= (1 if compact else _BATCHES_FOR_DECIMAL):
                marked += _with_a_mark(pieces[-1])
        index = pd.Index(np.concatenate(numbers), name="line")
        frame = (_arrow_frame if compact else _object_frame)(pieces, len(keep), index)
    frame.columns = pd.Index([layout.names[at] for at in keep], dtype=object)
    if "" in frame.columns:
        filled = [bool(name) or frame.iloc[:, at].notna().any() for at, name in enumerate(frame)]
        frame = frame.loc[:, filled]
    decimal = decimal_mark(marked, layout.delimiter)
    return Table(path, frame, decimal, comments, notes=stream.notes, delimiter=layout.delimiter)


def _until(blocks: Iterator[bytes], mark: bytes) -> Iterator[bytes]:
    for block in blocks:
        if mark[:1] in block and (end := re.search(rb'(?m)^"*' + re.escape(mark), block)):
            yield block[: end.start()]
            return
        yield block


def _arrow_frame(pieces: list[pa.Array], width: int, index: pd.Index) -> pd.DataFrame:
    """Each column is made of slices of the batches, so the table is never held twice."""
    columns = [
        pa.chunked_array(
            [one.slice(at * len(one) // width, len(one) // width) for one in pieces], pa.string()
        )
        for at in range(width)
    ]
    arrays = map(pd.arrays.ArrowExtensionArray, columns)
    return pd.DataFrame(dict(enumerate(arrays)), index, copy=False)


def _object_frame(pieces: list[pa.Array], width: int, index: pd.Index) -> pd.DataFrame:
    values, row = np.empty((width, len(index)), object), 0
    while width and pieces:
        # Equal cells share one string.
        coded = pieces.pop(0).dictionary_encode(null_encoding="encode")
        cells = coded.dictionary.to_numpy(zero_copy_only=False)[coded.indices.to_numpy()]
        height = len(cells) // width
        values[:, row : row + height] = cells.reshape(width, height)
        row += height
    return pd.DataFrame(values.T, index, dtype=object, copy=False)


def _cleaned(cells: pa.Array) -> pa.Array:
    """Strip the cells, and make the missing ones null. The bytes show which need no work."""
    _, offsets, data = cells.buffers()
    if not data:
        return pa.nulls(len(cells), pa.string())
    text = np.frombuffer(data, np.uint8)
    if text.max() > 127:
        others = pc.invert(pc.string_is_ascii(cells))
        spelled = pa.array(map(clean, cells.filter(others).to_pylist()), pa.string())
        cells = pc.replace_with_mask(cells, others, spelled)
    if text.max() > 127 or text.min() <= ord(" "):
        cells = pc.ascii_trim_whitespace(cells)
        _, offsets, data = cells.buffers()
        text = np.frombuffer(data, np.uint8) if data else np.zeros(1, np.uint8)
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1)
    missing = starts[1:] == starts[:-1]
    likely = np.flatnonzero(_STARTS_A_MISSING_VALUE.take(text.take(starts[:-1], mode="clip")))
    missing[likely] = np.asarray(pc.is_in(pc.ascii_lower(cells.take(likely)), _MISSING))
    present = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(pa.string(), len(cells), [present, offsets, data])


def _with_a_mark(cells: pa.Array) -> list[str]:
    """Return the numbers with a point or comma, or an even sample of them."""
    marked = cells.filter(pc.match_substring_regex(cells, r"^[-+]?\d*[.,]\d"))
    return list(marked[:: 1 + len(marked) // _CELLS_FOR_DECIMAL].to_pylist())
