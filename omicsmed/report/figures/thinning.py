"""Reducing millions of CpGs to the points that a plot can tell apart."""

import re

import numpy as np
import pandas as pd

from omicsmed._compiled import Floats

_ACROSS, _PER_DECADE = 700, 40
_ALWAYS = 2000
_QQ_SPOTS = 250
UNPLACED = "?"


def minus_log10(p_values: Floats) -> Floats:
    """-log10 p, finite even where p underflows to 0."""
    values = np.array(p_values, np.float64)  # in place from here on, as there may be millions
    np.log10(np.maximum(values, 1e-300, out=values), out=values)
    return np.negative(values, out=values)


def manhattan_points(places: pd.DataFrame, ascending: Floats) -> pd.DataFrame:
    """`x` from 0 to 1, `y`, `chrom` and `rank` of the best CpG in each occupied spot of the plot.

    CpGs without a place come last, spread evenly in a fixed pattern.
    """
    chrom, position = places["chrom"].array, places["position"].to_numpy(np.float32, na_value=-1)
    placed = (position >= 0) & np.asarray(chrom != "")
    names = np.array([*chrom.categories, UNPLACED], object)
    codes = np.where(placed, chrom.codes.astype(np.int32), len(names) - 1)
    lengths = np.zeros(len(names), np.float32)
    np.maximum.at(lengths, codes, position + 1)
    loose = np.flatnonzero(~placed)
    if len(loose):
        lengths[-1] = max(1, 0.03 * lengths.sum())
        position[loose] = loose * (np.sqrt(5) - 1) / 2 % 1 * lengths[-1]
    order = sorted(range(len(names)), key=lambda k: _chromosome_order(names[k]))
    starts = np.empty(len(names), np.float32)
    starts[order] = np.cumsum(lengths[order]) - lengths[order]
    x, y = (starts[codes] + position) / lengths.sum(), minus_log10(ascending).astype(np.float32)
    spots = (y * _PER_DECADE).astype(np.int32) * (_ACROSS + 1) + (x * _ACROSS).astype(np.int32)
    kept = np.union1d(
        np.arange(min(_ALWAYS, len(y))), np.flatnonzero(~pd.Index(spots).duplicated())
    )
    return pd.DataFrame({"x": x[kept], "y": y[kept], "chrom": names[codes[kept]], "rank": kept})


def qq_points(p_values: Floats) -> tuple[Floats, Floats]:
    """The expected and the observed -log10 p, descending, of one CpG in each occupied spot."""
    ranks = np.unique(np.geomspace(1, len(p_values), 3000).round().astype(int))
    points = minus_log10(np.array([(ranks - 0.5) / len(p_values), np.sort(p_values)[ranks - 1]]))
    spots = np.round(_QQ_SPOTS * points / np.maximum(points[:, :1], 1e-9))
    kept = np.append(True, np.diff(spots).any(axis=0))
    return points[0, kept], points[1, kept]


def _chromosome_order(name: str) -> tuple[float, str]:
    if number := re.fullmatch(r"chr(\d+)", name):
        return int(number[1]), name
    return {"chrX": 1e3, "chrY": 2e3, UNPLACED: np.inf}.get(name, 3e3), name
