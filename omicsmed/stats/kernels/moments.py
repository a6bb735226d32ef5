"""Sums over the subjects for each CpG of a tile, for κ and the Cox score test.

A `tile` is subjects x TILE, and `out` has a row of TILE for each sum.
"""

import numpy as np

from omicsmed._compiled import Floats, Rows, exact
from omicsmed.stats.kernels.lanes import TILE, put, row


@exact
def weighted_squares(tile: Floats, weights: Floats, out: Floats) -> None:
    """Put in the two rows of `out` each CpG's Σ w x², for the two columns w of `weights`, n x 2."""
    first = second = row(np.zeros((1, TILE)), 0)
    for i in range(len(tile)):
        squares = row(tile, i) * row(tile, i)
        first = first + weights[i, 0] * squares
        second = second + weights[i, 1] * squares
    put(out, 0, first)
    put(out, 1, second)


@exact
def subgroup_sums(tile: Floats, rows: Rows, columns: Floats, weight: Floats, out: Floats) -> None:
    """Fit each CpG on some `rows` of the tile. `columns` and `weight` have an entry for each.

    With e the CpG's residual on the orthonormal `columns` after the first, and y the first, the
    three rows of `out` get Σ y e, Σ e² and Σ `weight` e².
    """
    sums = np.zeros((columns.shape[1], TILE))
    squares = weighted = row(sums, 0)
    for t in range(len(rows)):
        values = row(tile, rows[t])
        for a in range(len(sums)):
            put(sums, a, row(sums, a) + columns[t, a] * values)
    for t in range(len(rows)):
        residual = row(tile, rows[t])
        for a in range(1, len(sums)):
            residual = residual - columns[t, a] * row(sums, a)
        squares = squares + residual * residual
        weighted = weighted + weight[t] * residual * residual
    put(out, 0, row(sums, 0))
    put(out, 1, squares)
    put(out, 2, weighted)


@exact
def adjusted_sums(tile: Floats, rows: Rows, columns: Floats, weight: Floats, out: Floats) -> None:
    """Over some `rows`, put in `out[0]` each CpG's product with the first of `columns`.

    `out[1]` gets its sum of squares times `weight`, less its squared products with the other
    columns. `columns` and `weight` have an entry for each of `rows`.
    """
    sums = np.zeros((columns.shape[1], TILE))
    squares = row(sums, 0)
    for t in range(len(rows)):
        values = row(tile, rows[t])
        squares = squares + weight[t] * values * values
        for a in range(len(sums)):
            put(sums, a, row(sums, a) + columns[t, a] * values)
    for a in range(1, len(sums)):
        squares = squares - row(sums, a) * row(sums, a)
    put(out, 0, row(sums, 0))
    put(out, 1, squares)


@exact
def less_squared_means(tile: Floats, rows: Rows, risk_sets: Floats, out: Floats) -> None:
    """Take from `out[1]` each CpG's squared mean in the risk set of every death.

    `rows` are one stratum's subjects by falling time. Their row of `risk_sets` holds their risk,
    and that risk again if they died. For the last subject of a time with deaths it goes on with the
    weights of S², SD and D², where S sums risk times CpG so far and D does so over that time's
    deaths. Others have 0 there.
    """
    at_risk = dead = none = row(np.zeros((1, TILE)), 0)
    for t in range(len(rows)):
        values = row(tile, rows[t])
        at_risk = at_risk + risk_sets[t, 0] * values
        if risk_sets[t, 1]:
            dead = dead + risk_sets[t, 1] * values
        if risk_sets[t, 2]:
            mixed = (risk_sets[t, 2] * at_risk + risk_sets[t, 3] * dead) * at_risk
            put(out, 1, row(out, 1) - mixed - risk_sets[t, 4] * dead * dead)
            dead = none
