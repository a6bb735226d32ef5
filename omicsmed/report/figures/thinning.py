"""Reducing millions of CpGs to the points that a plot can tell apart."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags, Floats, Ints

# The name of the last column of a Manhattan plot, which holds the CpGs without a position.
UNPLACED = "?"
# Its width, as a share of the genome's.
_UNPLACED_WIDTH = 0.03
# A Manhattan plot tells this many spots apart: from side to side, and in a power of ten of p.
_SPOTS_ACROSS, _SPOTS_PER_DECADE = 700, 40
# The CpGs with the smallest p-values are drawn even where they cover each other.
_ALWAYS_DRAWN = 2000
# A QQ plot looks at this many ranks, and tells this many spots apart along each axis.
_QQ_RANKS, _QQ_SPOTS = 3000, 250
_SMALLEST_P = 1e-300


class GenomePoints(NamedTuple):
    """The points of a Manhattan plot. Its x counts bases, through one chromosome after another."""

    points: pd.DataFrame
    """`x`, `y` and `chrom`, indexed by rank."""
    chromosomes: pd.DataFrame
    """The `start` and `length` in x of each that has a CpG, indexed by name and in order."""


def minus_log10(p_values: Floats) -> Floats:
    """Return -log10 p, which is finite even where p underflows to 0."""
    values = np.array(p_values, np.float64)  # in place from here on, as there may be millions
    np.log10(np.maximum(values, _SMALLEST_P, out=values), out=values)
    return np.negative(values, out=values)


def has_position(annotation: pd.DataFrame) -> Flags:
    """Flag the CpGs whose chromosome and position are both known."""
    return np.asarray(annotation["position"].notna() & (annotation["chrom"] != ""))


def manhattan_points(annotation: pd.DataFrame, p_values: Floats, wanted: Ints) -> GenomePoints:
    """Keep the best CpG in each occupied spot of the plot, and those at the `wanted` ranks.

    `annotation` and `p_values` are in the order of rank. CpGs without a position stand in one
    column, after the last chromosome.
    """
    chrom, placed = annotation["chrom"].array, has_position(annotation)
    names = np.array([*chrom.categories, UNPLACED], object)
    unplaced_code = len(names) - 1
    codes = np.where(placed, chrom.codes.astype(np.int32), unplaced_code)
    position = annotation["position"].to_numpy(np.float32, na_value=0)

    lengths = np.zeros(len(names), np.float32)
    np.maximum.at(lengths, codes, position + 1)
    if not placed.all():
        lengths[unplaced_code] = _UNPLACED_WIDTH * lengths[:unplaced_code].sum()
        position = np.where(placed, position, lengths[unplaced_code] / 2)
    order = sorted(np.flatnonzero(lengths), key=lambda code: _chromosome_order(names[code]))
    starts = np.zeros(len(names), np.float32)
    starts[order] = np.cumsum(lengths[order]) - lengths[order]

    x, y = starts[codes] + position, minus_log10(p_values).astype(np.float32)
    spot_columns = (x * (_SPOTS_ACROSS / lengths.sum())).astype(np.int32)
    spot_rows = (y * _SPOTS_PER_DECADE).astype(np.int32)
    keep = ~pd.Index(spot_rows * (_SPOTS_ACROSS + 1) + spot_columns).duplicated()
    keep[:_ALWAYS_DRAWN] = True
    keep[wanted] = True
    ranks = np.flatnonzero(keep)
    return GenomePoints(
        pd.DataFrame({"x": x[ranks], "y": y[ranks], "chrom": names[codes[ranks]]}, ranks),
        pd.DataFrame({"start": starts[order], "length": lengths[order]}, names[order]),
    )


def qq_points(p_values: Floats) -> tuple[Floats, Floats]:
    """Return the expected and observed -log10 p, descending, of one CpG in each occupied spot."""
    count = len(p_values)
    ranks = spaced_ranks(count, _QQ_RANKS)
    expected = minus_log10((ranks - 0.5) / count)
    observed = minus_log10(np.sort(p_values)[ranks - 1])
    keep = _starts_a_spot(expected) | _starts_a_spot(observed)
    return expected[keep], observed[keep]


def spaced_ranks(count: int, most: int) -> Ints:
    """Return at most so many of the numbers 1 to `count`, evenly spaced on a log scale."""
    return np.unique(np.geomspace(1, count, most).round().astype(np.int64))


def _starts_a_spot(descending: Floats) -> Flags:
    """Flag each value that lies in another spot of its axis than the one before it."""
    spots = np.round(_QQ_SPOTS * descending / max(descending[0], 1))
    return np.append(True, np.diff(spots) != 0)


def _chromosome_order(name: str) -> tuple[int, int, str]:
    """Sort the numbered chromosomes first, then X and Y, other sequences, and the unplaced."""
    if number := re.fullmatch(r"chr(\d+)", name):
        return 0, int(number[1]), name
    group = {"chrX": 1, "chrY": 1, UNPLACED: 3}.get(name, 2)
    return group, 0, name
