"""The ids along a matrix's two sides: which side holds the CpGs, and whether they are sound."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed._limits import MAX_CPGS, MAX_SAMPLES
from omicsmed.io.text.cells import is_missing

# UTF-8 of a fixed width: millions of ids take tens of megabytes.
Ids = NDArray[np.bytes_]

MAX_ID_BYTES = 200

_BATCH = 2**16
_PROBE = re.compile(r"(cg|rs)\d|ch\.\w+\.|nv-|ctl_|cpg[_.-]?\d|chr[\dXYM]+[:_.-]\d", re.IGNORECASE)
_SAMPLE = re.compile(
    r"(TCGA|TARGET)[-._]|GSM\d|X?\d{9,}_R\d\dC\d\d|(sample|patient)[-._ ]?\d", re.IGNORECASE
)
_FRACTION = re.compile(r"-?0[.,]\d+|-\d+[.,]\d+")
_SUMMARIES = frozenset({"total", "grand total", "sum", "mean", "average", "median"})


def is_probe(name: str) -> bool:
    """Tell whether a name has the form of an array probe or a genomic position."""
    return bool(_PROBE.match(name))


def is_value(name: str) -> bool:
    """Tell whether what stands in an id's place is a methylation value."""
    return bool(_FRACTION.fullmatch(name))


def strangers(cpgs: Ids) -> list[str]:
    """Return the CpG ids that do not have the form of a probe or a position."""
    return [
        name for name in unpack(cpgs[~np.strings.startswith(cpgs, b"cg")]) if not is_probe(name)
    ]


def cpgs_are_rows(rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """Tell from the first ids of each side whether the rows are CpGs. None if they do not show."""

    def share(pattern: re.Pattern[str], names: Sequence[str]) -> float:
        first = names[:1000]
        return sum(1 for name in first if pattern.match(name)) / max(1, len(first))

    for lead in (
        share(_PROBE, rows) - share(_PROBE, columns),
        share(_SAMPLE, columns) - share(_SAMPLE, rows),
    ):
        if abs(lead) > 0.25:
            return lead > 0
    return None


def pack(path: Path, names: Sequence[str]) -> Ids:
    """Encode ids compactly."""
    if len(names) > _BATCH:
        starts = range(0, len(names), _BATCH)
        return np.concatenate([pack(path, names[start : start + _BATCH]) for start in starts])
    encoded = [name.encode() for name in names]
    if len(longest := max(encoded, key=len, default=b"")) > MAX_ID_BYTES:
        raise InputError(
            f"{path}: the id starting {longest[:40].decode(errors='ignore')!r} is longer than the "
            f"limit of {MAX_ID_BYTES} bytes. Check that the file is a methylation matrix."
        )
    return np.array(encoded, np.bytes_)


def unpack(ids: Ids) -> list[str]:
    """Decode ids."""
    return [name.decode() for name in ids.tolist()]


def check_count(path: Path, count: int, kind: str) -> None:
    """Refuse more of `kind`, "sample" or "CpG", than the limit."""
    limit = MAX_SAMPLES if kind == "sample" else MAX_CPGS
    if count > limit:
        raise InputError(
            f"{path} has more than the limit of {limit:,} {kind}s. Check that it is a methylation "
            "matrix with CpG ids such as cg00000029 along one side, or give a part of it."
        )


def check_ids(path: Path, ids: Ids, kind: str, place: Callable[[int], str]) -> None:
    """Refuse absent, blank and repeated ids. `place` says where the id at an index stands."""
    if not len(ids):
        raise InputError(f"{path} has no {kind}s. Check that it was saved or downloaded whole.")
    check_count(path, len(ids), kind)
    for at in np.flatnonzero(~np.strings.startswith(ids, b"cg")).tolist():
        name = ids[at].decode()
        if is_missing(name):
            raise InputError(f"{path}, {place(at)} has no {kind} id. Name it or remove it.")
        if is_value(name):
            raise InputError(
                f"{path}, {place(at)} has the value {name} where a {kind} id should be. A matrix "
                "needs ids along its top and left side."
            )
        if name.lower().rstrip(":") in _SUMMARIES:
            raise InputError(f"{path}, {place(at)}: {name!r} is not a {kind}. Remove it.")
    order = np.argsort(ids, kind="stable")
    repeats = np.flatnonzero(ids[order[1:]] == ids[order[:-1]])
    if len(repeats):
        earliest = repeats[np.argmin(order[repeats + 1])]
        first, second = order[earliest : earliest + 2]
        others = f" ({len(repeats):,} repeats in all)" if len(repeats) > 1 else ""
        raise InputError(
            f"{path}, {place(second)} repeats the {kind} id {ids[first].decode()!r} of "
            f"{place(first)}{others}. Keep one of them, or give each its own id."
        )
