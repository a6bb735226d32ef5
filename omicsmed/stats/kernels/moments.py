"""Sums over the subjects for each column of a tile, for the tests beside the selection's."""

import numpy as np

from omicsmed._compiled import Floats, Rows, exact
from omicsmed.stats.kernels.lanes import TILE, put, row


@exact
def adjusted_sums(tile: Floats, rows: Rows, columns: Floats, weight: Floats, out: Floats) -> None:
    """Over some rows, put in `out[0]` each CpG's product with the first of `columns`.

    `out[1]` gets its weighted sum of squares, less its squared products with the other columns.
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

    A row of `risk_sets` holds a subject's risk, and that risk again if they died. For the last
    subject of a time with deaths it goes on with the weights of S², SD and D², where S sums risk
    times CpG so far and D does so over that time's deaths. Others have 0 there.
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
