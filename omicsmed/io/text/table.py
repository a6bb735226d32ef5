"""Small tables and lists from text files, in whatever dialect they were saved."""

import io
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsmed.io.text.batches import Batch, batches
from omicsmed.io.text.cells import MISSING, clean, decimal_mark, is_missing, parse_number
from omicsmed.io.text.dialect import ColumnChoice, find_dialect, take_head
from omicsmed.io.text.limits import (
    MAX_ANNOTATION_CELLS,
    MAX_STUDY_BYTES,
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    MAX_TABLE_COLUMNS,
    check_limit,
    in_memory,
)
from omicsmed.io.text.stream import TextStream, decode

__all__ = [
    "ROW_NAMES",
    "Table",
    "is_missing",
    "parse_number",
    "read_in_parts",
    "read_lines",
    "read_table",
]

# What a clinical table's first column is called if the file gives it no name.
ROW_NAMES = "row names"

_MISSING = pa.array(sorted(MISSING))
_STARTS_A_MISSING_VALUE = np.isin(
    [chr(byte).lower() for byte in range(256)], [one[:1] for one in MISSING if one]
)
_CELLS_FOR_DECIMAL = 1_000
_LAST_ASCII = 127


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
    """What the frame's index counts: "line", "row", or "column" in a transposed table."""
    categories: frozenset[str] = field(default=frozenset(), kw_only=True)
    """Columns whose type says that they are categories, whatever their values look like."""
    in_days: frozenset[str] = field(default=frozenset(), kw_only=True)
    """Columns whose type says that they are durations. Their cells are numbers of days."""


def read_lines(path: Path) -> list[str]:
    """Return the lines of a small file, such as a study file, without their line ends."""
    return [line[:-1] for line in TextStream(path, most_bytes=MAX_STUDY_BYTES).lines()]


def read_table(
    path: Path, *, columns: ColumnChoice | None = None, most_bytes: int = MAX_TABLE_BYTES
) -> Table:
    """Read a delimited table whole. `columns` picks those to keep, as in `read_in_parts`."""
    stream = TextStream(path, most_bytes=most_bytes)
    with in_memory(path), closing(stream.text_blocks()) as blocks:
        top, found = _opened(path, blocks, None, columns, MAX_TABLE_CELLS)
        numbers, parts, marked = [np.arange(0)], [np.empty((len(top.names), 0), object)], []
        for lines, cells in found:
            # Equal cells share one string.
            coded = cells.dictionary_encode(null_encoding="encode")
            texts = coded.dictionary.to_numpy(zero_copy_only=False)[coded.indices.to_numpy()]
            parts.append(texts.reshape(len(top.names), len(lines)))
            numbers.append(lines)
            marked += _with_a_mark(cells)
        values = np.concatenate(parts, axis=1)
    used = [bool(name) or any(cells) for name, cells in zip(top.names, values, strict=True)]
    index = pd.Index(np.concatenate(numbers), name="line")
    frame = pd.DataFrame(values.T, index, top.names, dtype=object, copy=False)
    return Table(
        path,
        frame if all(used) else frame.loc[:, used],
        decimal_mark(marked, top.delimiter),
        top.comments,
        notes=stream.notes,
        delimiter=top.delimiter,
    )


def read_in_parts(
    path: Path,
    *,
    header: Callable[[list[str]], bool] | None = None,
    until: str | None = None,
    columns: ColumnChoice | None = None,
) -> Generator[Table]:
    """Read a long table some rows at a time, into Arrow columns where a missing value is NA.

    The first part's decimal mark holds for all, and the last part has all the notes.

    Parameters
    ----------
    header
        Given a line's cells, says whether it is the header. By default the header is found.
    until
        Reading stops at the first line that starts with this.
    columns
        Given the columns' names, returns the positions to keep. R's row names are called "".
    """
    stream, decimal = TextStream(path, most_bytes=MAX_TABLE_BYTES), ""
    with closing(stream.text_blocks()) as every_block:
        blocks = every_block if until is None else _until(every_block, until.encode())
        top, found = _opened(path, blocks, header, columns, MAX_ANNOTATION_CELLS)
        for lines, cells in found:
            slices = (cells.slice(at * len(lines), len(lines)) for at in range(len(top.names)))
            arrays = dict(enumerate(map(pd.arrays.ArrowExtensionArray, slices)))
            frame = pd.DataFrame(arrays, pd.Index(lines, name="line"), copy=False)
            frame.columns = pd.Index(top.names, dtype=object)
            decimal = decimal or decimal_mark(_with_a_mark(cells), top.delimiter)
            yield Table(path, frame, decimal, top.comments, notes=stream.notes)


class _Top(NamedTuple):
    """What the lines down to a table's header say."""

    names: list[str]
    """Of the columns that are kept."""
    delimiter: str
    comments: list[str]


def _opened(
    path: Path,
    blocks: Iterator[bytes],
    header: Callable[[list[str]], bool] | None,
    columns: ColumnChoice | None,
    most_cells: int,
) -> tuple[_Top, Iterator[Batch]]:
    """Read the top of a table, and return it with the cleaned rows that are yet to be read."""
    seen: deque[bytes] = deque()

    def first_lines() -> Iterator[str]:
        for block in blocks:
            seen.append(block)
            yield from map(decode, io.BytesIO(block))

    head = take_head(first_lines())
    dialect = find_dialect(path, head, header)
    keep = list(columns(dialect.names) if columns else range(len(dialect.names)))
    check_limit(path, len(keep), MAX_TABLE_COLUMNS, "columns")

    def rows() -> Iterator[Batch]:
        count = size = 0
        again = chain((seen.popleft() for _ in range(len(seen))), blocks)
        for lines, cells in batches(path, again, dialect, keep):
            count, size = count + max(len(cells), len(lines)), size + cells.nbytes
            check_limit(path, count, most_cells, "cells")
            check_limit(path, size, MAX_TABLE_BYTES // 2, "bytes in the columns that are read")
            yield lines, _cleaned(cells)

    comments = [line[:-1] for line in head[: dialect.start] if line.strip()]
    return _Top([dialect.names[at] for at in keep], dialect.delimiter, comments), rows()


def _until(blocks: Iterator[bytes], mark: bytes) -> Iterator[bytes]:
    for block in blocks:
        if mark[:1] in block and (end := re.search(rb'(?m)^"*' + re.escape(mark), block)):
            yield block[: end.start()]
            return
        yield block


def _cleaned(cells: pa.Array) -> pa.Array:
    """Strip the cells, and make the missing ones null. The bytes show which need no work."""
    _, offsets, data = cells.buffers()
    if not data:
        return pa.nulls(len(cells), pa.string())
    text = np.frombuffer(data, np.uint8)
    is_ascii = text.max() <= _LAST_ASCII
    if not is_ascii:
        others = pc.invert(pc.string_is_ascii(cells))
        spelled = pa.array(map(clean, cells.filter(others).to_pylist()), pa.string())
        cells = pc.replace_with_mask(cells, others, spelled)
    if not is_ascii or text.min() <= ord(" "):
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
