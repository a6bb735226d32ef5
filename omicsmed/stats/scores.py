"""Standardizing CpGs a tile at a time: normal scores or z-scores, with 0 for a gap."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from omicsmed._compiled import Flags, Floats, Ints, exact
from omicsmed._errors import InputError
from omicsmed.schemas.study import Method
from omicsmed.stats.lanes import TILE, aligned

# What became of a CpG.
ANALYSED, EXCLUDED, MISSING, CONSTANT = range(4)


def status_of(low: Floats, high: Floats, missing: Ints, n: int, method: Method) -> NDArray[np.int8]:
    """Judge CpGs by their range and by how many of their `n` values are missing."""
    if np.any(low == -np.inf) or np.any(high == np.inf):
        raise InputError("The mediators hold an infinite value. Mark a missing value with NaN.")
    status = np.where(low < high, ANALYSED, CONSTANT).astype(np.int8)
    status[missing > method.max_missing * n + 1e-9] = MISSING
    return status


class Standardizer:
    """Turns raw columns into scores in a buffer of its own, so each thread needs one."""

    def __init__(self, exposure: Floats, method: Method) -> None:
        # Measured from one of its own values, so that sums over two groups stay whole numbers.
        self._exposure, self._method = exposure - np.sort(exposure)[len(exposure) // 2], method
        self._keys = np.empty((TILE, len(exposure)), np.uint32)
        self.tile = aligned((len(exposure), TILE), np.float64)

    def load(self, raw: NDArray[Any]) -> tuple[NDArray[np.int8], Floats]:
        """Put the scores of up to `TILE` columns in `tile`; a dropped column is all 0.

        Returns each column's fate and its raw least-squares slope on the exposure.
        """
        tile, (n, width) = self.tile, raw.shape
        tile[:, :width] = raw
        tile[:, width:] = 0
        low, high, count, sum_a, sum_aa, sum_b, sum_ab = _summarise(tile, self._exposure)
        observed = count.astype(np.int64)
        fate = status_of(low, high, n - observed, n, self._method)
        usable = fate == ANALYSED
        if self._method.transform == "z-score":
            _z_scores(tile, usable)
        else:
            self._normal_scores(low, high, np.where(usable, observed, 0))
        spread = count * sum_aa - sum_a**2
        with np.errstate(all="ignore"):
            slope = (count * sum_ab - sum_a * sum_b) / spread
        return fate[:width], np.where(spread > 1e-12 * count * sum_aa, slope, np.nan)[:width]

    def _normal_scores(self, low: Floats, high: Floats, observed: Ints) -> None:
        index_bits = len(self.tile).bit_length()
        _pack(self.tile, low, high, index_bits, self._keys)
        self._keys.sort(axis=1)
        for m in set(observed.tolist()):
            _rank(self._keys, index_bits, observed, m, _score_table(m), self.tile)


@lru_cache(maxsize=512)
def _score_table(m: int) -> Floats:
    """Blom's scores of the ranks 1, 1.5, ..., m: exactly antisymmetric, so mirror images tie."""
    scores: Floats = ndtri((np.arange(2, 2 * m + 1) / 2 - 0.375) / (m + 0.25))
    return (scores - scores[::-1]) / 2


def _z_scores(tile: Floats, usable: Flags) -> None:
    seen = ~np.isnan(tile) & usable
    count = np.maximum(seen.sum(axis=0), 1)
    tile[~seen] = 0
    tile -= seen * (tile.sum(axis=0) / count)
    tile /= np.where(usable, np.sqrt((tile**2).sum(axis=0) / count), 1)


@exact
def _summarise(tile: Floats, exposure: Floats) -> Floats:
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
def _pack(
    tile: Floats, low: Floats, high: Floats, index_bits: int, keys: NDArray[np.uint32]
) -> None:
    """Pack each value's place in its column's range above its row number, gaps last.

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
def _rank(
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
