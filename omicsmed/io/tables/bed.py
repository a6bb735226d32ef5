"""Genomic intervals from a BED file."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.tables.annotation_columns import chromosome_name
from omicsmed.io.text.cells import clean
from omicsmed.io.text.limits import MAX_LIST_BYTES, in_memory
from omicsmed.io.text.stream import TextStream

_NO_INTERVAL = re.compile(r'$|#|(track|browser)(\s|$)|"(#|(track|browser)\s)')
_SPACED_FIELD = re.compile(r'"[^"]*"|[^ \t]+')
# R writes a round number as 1e+05, and pandas may write 100000.0.
_COORDINATE = re.compile(r"[0-9]{1,11}(\.0)?|[0-9](\.[0-9]+)?e\+0[0-9]")
_FORMAT = (
    "A BED line holds a chromosome, a start counted from 0, an end and optionally a name, with "
    "tabs or spaces between them. Any other line must start with #, track or browser."
)


@dataclass(frozen=True)
class Intervals:
    """The distinct intervals of a file. Each covers the bases start + 1 to end, counted from 1."""

    path: Path
    names: list[str]
    """No two are the same."""
    chroms: list[str]
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    notes: list[str]


class _Interval(NamedTuple):
    chrom: str
    start: int
    end: int
    name: str


def locus(chrom: str, first: int, last: int) -> str:
    """Name a stretch of bases, counted from 1, as genome browsers do: chr5:373378-373887."""
    return f"{chrom}:{first}-{last}"


def read_bed(path: Path) -> Intervals:
    """Read the first four fields of each line. An interval without a name is named by its locus."""
    stream = TextStream(path, most_bytes=MAX_LIST_BYTES)
    with in_memory(path), closing(stream.lines()) as lines:
        listed = [
            _parse(line.strip(), f"{path}, line {number:,}")
            for number, line in enumerate(lines, 1)
            if not _NO_INTERVAL.match(line.strip())
        ]
    if not listed:
        raise InputError(f"{path} lists no intervals. {_FORMAT}")
    intervals = list(dict.fromkeys(listed))
    notes = list(stream.notes)
    if n_repeated := len(listed) - len(intervals):
        notes.append(f"Lines of {path.name} that repeat another were skipped: {n_repeated:,}.")
    return Intervals(
        path,
        _distinct_names(path, intervals),
        [one.chrom for one in intervals],
        np.array([one.start for one in intervals]),
        np.array([one.end for one in intervals]),
        notes,
    )


def _parse(line: str, where: str) -> _Interval:
    fields = _fields(line)
    if len(fields) < 3:
        raise InputError(f"{where} has fewer than three fields. {_FORMAT}")
    chrom, start_text, end_text, *optional = fields
    start, end = _coordinate(start_text, "start", where), _coordinate(end_text, "end", where)
    if end < start:
        raise InputError(f"{where}: the end, {end}, comes before the start, {start}. {_FORMAT}")
    name = optional[0] if optional and optional[0] != "." else ""
    return _Interval(chromosome_name(chrom) or chrom, start, end, name)


def _fields(line: str) -> list[str]:
    """Split at tabs if they give three fields, which may then be empty or hold spaces."""
    fields = line.split("\t")
    if len(fields) < 3:
        fields = _SPACED_FIELD.findall(line)
    return [clean(field).strip('"') for field in fields[:4]]


def _coordinate(text: str, which: str, where: str) -> int:
    if not (_COORDINATE.fullmatch(text) and float(text).is_integer()):
        raise InputError(f"{where}: the {which} is not a whole number in plain digits. {_FORMAT}")
    return int(float(text))


def _distinct_names(path: Path, intervals: list[_Interval]) -> list[str]:
    """Add its locus to each name that several intervals share, such as a gene's."""
    uses = Counter(one.name for one in intervals)
    names = []
    for chrom, start, end, name in intervals:
        place = locus(chrom, start + 1, end)
        if not name:
            names.append(place)
        elif uses[name] > 1:
            names.append(f"{name}_{place}")
        else:
            names.append(name)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two intervals of {path} would be called {name!r}. Rename one.")
    return names
