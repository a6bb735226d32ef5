"""Summarising and ranking the columns of a tile."""

import numpy as np
from numpy.typing import NDArray

from omicsmed._compiled import Floats, Ints, exact
from omicsmed.stats.kernels.lanes import TILE


@exact
def summarise(tile: Floats, exposure: Floats) -> Floats:
    """Each column's range, and over its observed values b the sums of 1, a, a², b and ab."""
    summary = np.zeros((7, TILE))
    for k in range(TILE):
        summary[0, k], summary[1, k] = np.inf, -np.inf
    for i in range(len(tile)):
        a = exposure[i]
        for k in range(TILE):
            value = tile[i, k]
            seen, b = (1.0, value) if value == value else (0.0, 0.0)
            summary[0, k] = value if value < summary[0, k] else summary[0, k]
            summary[1, k] = value if value > summary[1, k] else summary[1, k]
            summary[2, k] += seen
            summary[3, k] += seen * a
            summary[4, k] += seen * a * a
            summary[5, k] += b
            summary[6, k] += a * b
    return summary


@exact
def pack(
    tile: Floats, low: Floats, high: Floats, index_bits: int, keys: NDArray[np.uint32]
) -> None:
    """Pack each value's place in its column's range above its row number, missing values last.

    NumPy sorts 32-bit integers with vector instructions, far faster than any argsort.
    """
    last = float((1 << (31 - index_bits)) - 1)
    scale, row = np.empty(TILE), np.empty(TILE, np.int32)
    for k in range(TILE):
        scale[k] = (last - 1) / (high[k] - low[k])
    for i in range(len(tile)):
        for k in range(TILE):
            place = (tile[i, k] - low[k]) * scale[k]
            place = place if place < last - 1 else last - 1
            row[k] = np.int32(place if tile[i, k] == tile[i, k] else last) << index_bits | i
        for k in range(TILE):
            keys[k, i] = row[k]


@exact
def rank(
    keys: NDArray[np.uint32], index_bits: int, observed: Ints, m: int, table: Floats, tile: Floats
) -> None:
    """Replace the columns that have `m` observed values by their scores, ties averaged."""
    n, mask = len(tile), (1 << index_bits) - 1
    values, rows, first = np.empty(n), np.empty(n, np.uint32), np.empty(n, np.uint32)
    for k in range(TILE):
        if observed[k] != m:
            continue
        for r in range(m, n):
            tile[keys[k, r] & mask, k] = 0.0
        if m == 0:
            continue
        for r in range(m):
            rows[r] = keys[k, r] & mask
            values[r] = tile[rows[r], k]
        # The keys are coarser than the values: an insertion sort finishes the job exactly.
        for r in range(1, m):
            at = r
            while at > 0 and values[at - 1] > values[at]:
                values[at - 1], values[at] = values[at], values[at - 1]
                rows[at - 1], rows[at] = rows[at], rows[at - 1]
                at -= 1
        start, previous = 0, values[0]
        for r in range(m):
            start = max(start, r * (values[r] != previous))
            first[r], previous = start, values[r]
        end = m - 1
        for r in range(m - 1, -1, -1):
            end = min(end, r + m * (values[r] == previous))
            tile[rows[r], k], previous = table[np.uint32(first[r] + end)], values[r]
