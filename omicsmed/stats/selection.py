"""Kernels that find, for every prefix of every ordering, the CpG with the largest |βζ|.

A CpG's fit is three numbers: ζ, its residual sum of squares `rss`, and its residual
cross-product with the response, `cross`; β = cross / rss. `regress` gets them on all subjects.
`select` then bounds |βζ| over whole segments of steps in float32, and only the few CpGs whose
bound reaches the running best are followed step by step in float64. Only float64 values are ever
compared with each other, so the screen changes the time taken and never the choice.
"""

from typing import NamedTuple

import numpy as np

from omicsmed._compiled import Floats, Ints, Singles, exact, fast
from omicsmed.stats.plan import GROUP, Segments, Steps
from omicsmed.stats.scores import TILE

ZETA, CROSS, RSS = range(3)
# Scores have a variance near 1. Below this residual variance a CpG counts as constant.
FLAT = 1e-9


class Best(NamedTuple):
    """The running winner, indexed by ordering and step."""

    value: Floats  # |βζ| in the plan's units; -1 until there is one
    cpg: Ints
    priority: Ints  # the lower wins a tie


@exact
def regress(tile: Floats, basis: Floats, fit: Floats, rounded: Singles) -> None:
    """Replace scores by their residuals on the design, and fill in the fit on all subjects."""
    n, d = len(tile), basis.shape[1] - 1
    sums, row = np.zeros((d + 2, TILE)), np.empty(TILE)
    for i in range(n):
        for a in range(d + 1):
            weight = basis[i, a]
            for k in range(TILE):
                sums[a, k] += weight * tile[i, k]
    for i in range(n):
        for k in range(TILE):
            row[k] = tile[i, k]
        for a in range(d):
            weight = basis[i, a]
            for k in range(TILE):
                row[k] -= weight * sums[a, k]
        for k in range(TILE):
            sums[d + 1, k] += row[k] * row[k]
        for k in range(TILE):
            tile[i, k] = row[k]
        for k in range(TILE):
            rounded[i, k] = row[k]
    for k in range(TILE):
        fit[ZETA, k], fit[CROSS, k], fit[RSS, k] = sums[d - 1, k], sums[d, k], sums[d + 1, k]


@fast
def screen(
    rounded: Singles, fit: Floats, subject: Ints, plan: Segments, floor: Singles, depth: Ints
) -> None:
    """Set `depth[ordering, cpg]` to the step after which the CpG cannot win, or 0.

    Within a segment ζ and `cross` change by weighted sums of the CpG's recursive residuals,
    whose squares add up to the fall in `rss`. By Cauchy-Schwarz each stays within half its
    weights' norm times the root of that fall from the midpoint of its values at the two ends.
    """
    d, half = plan.inverse.shape[2], np.float32(0.5)
    whole, norm = np.empty((3, TILE), np.float32), np.empty(TILE, np.float32)
    before, after = np.empty((3, TILE), np.float32), np.empty((3, TILE), np.float32)
    sums = np.empty((plan.weights.shape[1], TILE), np.float32)
    squares, shift = np.empty(TILE, np.float32), np.empty(TILE, np.float32)
    for k in range(TILE):
        whole[ZETA, k], whole[CROSS, k], whole[RSS, k] = fit[ZETA, k], fit[CROSS, k], fit[RSS, k]
        norm[k] = np.sqrt(fit[RSS, k])
    for o in range(len(subject)):
        sums.fill(0)
        for k in range(TILE):
            squares[k] = depth[o, k] = 0
        for a in range(3):
            for k in range(TILE):
                before[a, k] = whole[a, k]
        for s in range(len(plan.edges) - 1):
            end = plan.edges[s + 1]
            _add_leavers(rounded, plan.weights, subject, o, plan.edges[s], end, sums, squares)
            for k in range(TILE):
                after[CROSS, k] = whole[CROSS, k] - sums[d, k]
                after[RSS, k] = whole[RSS, k] - squares[k]
            for a in range(d):
                shift.fill(0)
                for b in range(d):
                    weight = plan.inverse[o, s, a, b]
                    for k in range(TILE):
                        shift[k] += weight * sums[b, k]
                weight = plan.y_removed[o, s, a]
                for k in range(TILE):
                    after[CROSS, k] -= weight * shift[k]
                    after[RSS, k] -= sums[a, k] * shift[k]
            zeta_reach, cross_reach = plan.zeta_reach[o, s], plan.cross_reach[o, s]
            rounding, needed = plan.rounding[o, s], floor[o, s]
            for k in range(TILE):
                after[ZETA, k] = whole[ZETA, k] - shift[k]
                error = rounding * norm[k]
                least = after[RSS, k] - error * norm[k]
                root = np.sqrt(abs(before[RSS, k] + error * norm[k] - least))
                zeta = half * abs(before[ZETA, k] + after[ZETA, k]) + zeta_reach * root + error
                cross = half * abs(before[CROSS, k] + after[CROSS, k]) + cross_reach * root + error
                depth[o, k] = depth[o, k] if zeta * cross < needed * least else end
            for a in range(3):
                for k in range(TILE):
                    before[a, k] = after[a, k]


@fast
def _add_leavers(
    rounded: Singles,
    weights: Singles,
    subject: Ints,
    o: int,
    start: int,
    end: int,
    sums: Singles,
    squares: Singles,
) -> None:
    """Add the leavers' squared residuals, and their products with each column of `weights`."""
    blocked = end - (end - start) % GROUP
    for t in range(start, blocked, GROUP):
        p, q, r, s = subject[o, t], subject[o, t + 1], subject[o, t + 2], subject[o, t + 3]
        for a in range(len(sums)):
            wp, wq, wr, ws = weights[p, a], weights[q, a], weights[r, a], weights[s, a]
            for k in range(TILE):
                sums[a, k] += (
                    wp * rounded[p, k]
                    + wq * rounded[q, k]
                    + wr * rounded[r, k]
                    + ws * rounded[s, k]
                )
        for k in range(TILE):
            ep, eq, er, es = rounded[p, k], rounded[q, k], rounded[r, k], rounded[s, k]
            squares[k] += ep * ep + eq * eq + er * er + es * es
    for t in range(blocked, end):
        p = subject[o, t]
        for a in range(len(sums)):
            wp = weights[p, a]
            for k in range(TILE):
                sums[a, k] += wp * rounded[p, k]
        for k in range(TILE):
            squares[k] += rounded[p, k] * rounded[p, k]


@exact
def settle(
    residuals: Floats,
    fit: Floats,
    depth: Ints,
    first_cpg: int,
    priority: Ints,
    basis: Floats,
    steps: Steps,
    edges: Ints,
    best: Best,
    floor: Singles,
) -> None:
    """Downdate the CpGs that passed the screen, and raise `best` and its `floor` per segment.

    `priority` has an entry for each real CpG of the tile, negative if it is not analysed.
    """
    d, flat = basis.shape[1] - 1, FLAT * len(basis)
    coefficients = np.empty(d)
    for o in range(len(depth)):
        raised = False
        for k in range(len(priority)):
            if depth[o, k] == 0 or priority[k] < 0:
                continue
            coefficients.fill(0)
            cross, rss = fit[CROSS, k], fit[RSS, k]
            for t in range(depth[o, k]):
                i = steps.subject[o, t]
                residual = residuals[i, k]
                for a in range(d):
                    residual -= basis[i, a] * coefficients[a]
                for a in range(d):
                    coefficients[a] -= steps.gain[o, t, a] * residual
                rss -= steps.inflation[o, t] * residual * residual
                cross -= steps.inflation[o, t] * residual * steps.y_residual[o, t]
                if rss <= flat:
                    break
                value = abs((fit[ZETA, k] + coefficients[d - 1]) * cross / rss)
                leader = best.value[o, t]
                if value > leader or (value == leader and priority[k] < best.priority[o, t]):
                    best.value[o, t], best.priority[o, t] = value, priority[k]
                    best.cpg[o, t], raised = first_cpg + k, True
        if raised:
            for s in range(len(edges) - 1):
                lowest = np.inf
                for t in range(edges[s], edges[s + 1]):
                    lowest = min(lowest, best.value[o, t])
                floor[o, s] = max(lowest, 0.0) * (1 - 1e-5)
