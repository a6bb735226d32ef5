"""GEO's descriptions of samples, in a series matrix or in a table made from one."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from omicsmed._errors import InputError
from omicsmed.io.text.cells import clean, decimal_mark, is_missing
from omicsmed.io.text.layout import DELIMITERS, is_blank, is_comment, split
from omicsmed.io.text.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS, check_limit
from omicsmed.io.text.stream import TextStream
from omicsmed.io.text.table import Table

# The other lines are protocols and addresses, and a `status` that is no patient's.
_DESCRIBES_A_SAMPLE = re.compile(
    r'"?!Sample_(title|geo_accession|source_name_ch1|characteristics_ch1|description|platform_id'
    r'|supplementary_file)"?([' + DELIMITERS + "])",
    re.IGNORECASE,
)
_CHARACTERISTICS = re.compile(r"(!?sample_)?characteristics_ch1([._]+\d+)?", re.IGNORECASE)
_PAIR = re.compile(r"([^:=]*[^\W\d][^:=]*?)\s*[:=]\s*(.*)", re.DOTALL)
_PAIR_WITH_COLON = re.compile(r"(.*?[^\W\d].*?)\s*:(?:\s+|$)(.*)", re.DOTALL)


def read_series_samples(path: Path) -> Table | None:
    """Return the samples that a series matrix describes, or None for any other file."""
    stream, names, rows, delimiter = TextStream(path), [], list[list[str]](), ""
    with closing(stream.lines(2**16)) as lines:
        for number, line in enumerate(lines, 1):
            if not (is_comment(line) or is_blank(line)):
                break
            if not (found := _DESCRIBES_A_SAMPLE.match(line)):
                continue
            delimiter = found[2]
            check_limit(path, line.count(delimiter), MAX_TABLE_COLUMNS, "samples")
            names.append(found[1].lower())
            rows.append(list(map(clean, split(line, delimiter)[1:])))
            check_limit(path, len(rows) * len(rows[0]), MAX_TABLE_CELLS, "cells")
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number:,} describes {len(rows[-1]):,} samples where the lines "
                    f"above describe {len(rows[0]):,}. Download the series matrix again."
                )
    if "geo_accession" not in names:
        return None
    cells = [[None if is_missing(cell) else cell for cell in row] for row in rows]
    frame = pd.DataFrame(np.array(cells, object).T, columns=_numbered(names), dtype=object)
    frame.index += 2
    frame = frame.dropna(how="all")
    return Table(path, frame, ".", [], notes=stream.notes, unit="column", delimiter=delimiter)


def with_characteristics(table: Table) -> Table:
    """Give each key of `key: value` characteristics a column, whichever cell a sample has it in."""
    frame = table.frame
    holds_pairs = np.array([bool(_CHARACTERISTICS.fullmatch(name)) for name in frame.columns])
    if not holds_pairs.any():
        return table
    # A key that a sample gives twice has two columns, which the join then compares.
    columns: dict[tuple[str, int], list[str | None]] = {}
    spellings: dict[str, str] = {}
    for row, cells in enumerate(frame.loc[:, holds_pairs].to_numpy()):
        seen: Counter[str] = Counter()
        for key, value in chain.from_iterable(map(_pairs, filter(None, cells))):
            key = spellings.setdefault(key.casefold(), key)
            seen[key] += 1
            if (key, seen[key]) not in columns:
                check_limit(table.path, len(columns) * len(frame), MAX_TABLE_CELLS, "cells")
                columns[key, seen[key]] = [None] * len(frame)
            columns[key, seen[key]][row] = None if is_missing(value) else value
    found = pd.DataFrame(dict(enumerate(columns.values())), frame.index, dtype=object)
    found.columns = pd.Index([key for key, _ in columns], dtype=object)
    # A characteristic takes the place of GEO's own field of that name, such as `status`.
    replaced = np.array([name.casefold() in spellings for name in frame.columns])
    frame = pd.concat([frame.loc[:, ~(holds_pairs | replaced)], found], axis=1)
    decimal = decimal_mark(filter(None, frame.to_numpy().flat), table.delimiter)
    return replace(table, frame=frame, decimal=decimal)


def _pairs(cell: str) -> list[tuple[str, str]]:
    """Older series put several pairs in one cell, and some cells have no key."""
    several = [_PAIR.fullmatch(part.strip()) for part in cell.rstrip(";").split(";")]
    if len(several) > 1 and all(several):
        return [(pair[1], pair[2]) for pair in several if pair]
    # A key may explain its codes, as in "status (1=dead): 1".
    pair = _PAIR_WITH_COLON.fullmatch(cell) or _PAIR.fullmatch(cell)
    return [(pair[1], pair[2]) if pair else ("characteristics", cell)]


def _numbered(names: list[str]) -> list[str]:
    """Tell repeated lines apart as GEOquery does: description, description.1."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        distinct.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return distinct
