"""The part of the selection that all CpGs share.

Step t of an ordering takes one more subject off its end and leaves the first j = n - 1 - t.
Everything is expressed in an orthonormal basis of the design (Z, A), whose last vector is the
exposure's residual: a CpG's coefficient on that vector is its ζ, up to a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from omicsmed._compiled import Floats, Ints, Rows, Singles
from omicsmed._errors import InputError
from omicsmed.stats.subjects import Subjects

# The screen sums this many columns in one loop.
GROUP = 4


class Steps(NamedTuple):
    """Rank-one downdates, indexed by ordering and step."""

    subject: Rows  # who leaves
    gain: Floats  # change in the coefficients per unit of the leaver's residual
    inflation: Floats  # 1 / (1 - leverage), or 0 where a covariate level leaves with them
    y_residual: Floats  # the leaver's residual of the response


class Segments(NamedTuple):
    """Runs of steps that the screen bounds at once, indexed by ordering and segment."""

    edges: Ints  # first step of each segment, then the number of steps
    weights: Singles  # the basis with the response last, padded to a multiple of GROUP
    inverse: Singles  # pseudo-inverse of the basis's Gram matrix at the segment's end
    y_removed: Singles  # the basis times the response, summed over those who have left
    zeta_reach: Singles  # half the norm of the segment's weights on ζ
    cross_reach: Singles  # the same for the cross-product with the response
    rounding: Singles  # bound on float32's error, relative to the CpG's residual norm


class Plan(NamedTuple):
    """What a worker needs to select among any CpGs."""

    basis: Floats  # subjects x (design columns + 1); last is Y*'s residual, of norm 1
    exposure_norm: float  # norm of the exposure's residual on Z
    response_norm: float  # norm of Y*'s residual on (Z, A)
    steps: Steps
    segments: Segments


def build_plan(subjects: Subjects, orderings: Ints, smallest: int) -> Plan:
    """Prepare the selection on every prefix of at least `smallest` subjects."""
    n = len(subjects)
    columns = np.column_stack([subjects.covariates, subjects.exposure, subjects.response.y_star])
    basis, triangle = np.linalg.qr(columns)
    basis = np.ascontiguousarray(basis * np.where(np.diag(triangle) < 0, -1, 1))
    norms = np.abs(np.diag(triangle))
    if norms[-1] <= 1e-8 * np.linalg.norm(columns[:, -1]):
        raise InputError(
            "The exposure and the covariates determine the outcome exactly. Check that no "
            "covariate is the outcome under another name."
        )
    edges = _segment_edges(n, smallest)
    parts = [_plan_ordering(basis, order, edges) for order in orderings]
    weights = np.zeros((n, -(-basis.shape[1] // GROUP) * GROUP), np.float32)
    weights[:, : basis.shape[1]] = basis
    steps = (np.array(field) for field in zip(*(part[0] for part in parts), strict=True))
    bounds = (
        np.array(field, np.float32) for field in zip(*(part[1] for part in parts), strict=True)
    )
    return Plan(
        basis, float(norms[-2]), float(norms[-1]), Steps(*steps), Segments(edges, weights, *bounds)
    )


def _segment_edges(n: int, smallest: int) -> Ints:
    """Cut the steps into runs of √j, which makes the bound slack by half an se on each path."""
    edges = [0]
    while edges[-1] < n - smallest:
        length = math.ceil(math.sqrt(n - edges[-1]))
        edges.append(min(edges[-1] + length, n - smallest))
    return np.array(edges, np.int64)


def _plan_ordering(basis: Floats, order: Ints, edges: Ints) -> tuple[Steps, tuple[Floats, ...]]:
    d, smallest = basis.shape[1] - 1, len(order) - edges[-1]
    kept, subject = basis[order[:smallest]], order[smallest:][::-1].astype(np.uint32)
    leaver = basis[subject]
    # grams[t] belongs to the prefix before step t, grams[t + 1] to the prefix after it.
    terms = np.concatenate([leaver[:, :, None] * leaver[:, None, :], [kept.T @ kept]])
    grams = np.cumsum(terms[::-1], axis=0)[::-1]
    values, vectors = np.linalg.eigh(grams[:, :d, :d])
    present = values > 1e-10
    if np.any(np.abs(vectors[:, -1])[~present] > 1e-6):
        raise InputError(
            f"In one ordering the first {smallest} samples cannot separate the exposure from the "
            "covariates, or hold only one exposure group. Give a larger train size."
        )
    reciprocals = present / np.maximum(values, 1e-10)
    inverse = (vectors * reciprocals[:, None, :]) @ vectors.transpose(0, 2, 1)

    x, y = leaver[:, :d], leaver[:, d]
    same_rank = np.diff(present.sum(axis=1)) == 0
    gain = np.einsum("tab,tb->ta", inverse[1:], x) * same_rank[:, None]
    inflation = same_rank + np.einsum("ta,ta->t", gain, x)
    y_residual = y - np.einsum("ta,tab,tb->t", x, inverse[:-1], grams[:-1, :d, d])

    starts, ends = edges[:-1], edges[1:]
    zeta_weights = gain[:, -1] ** 2 / np.maximum(inflation, 1)
    bounds = (
        inverse[ends],
        np.cumsum(x * y[:, None], axis=0)[ends - 1],
        np.sqrt(np.add.reduceat(zeta_weights, starts)) / 2,
        np.sqrt(np.add.reduceat(inflation * y_residual**2, starts)) / 2,
        # Worst case for sums of this length, magnified by the worst inverse so far.
        (ends + d + 8) * 2.0**-24 * (2 * d + 4) * np.maximum.accumulate(reciprocals.max(1))[ends],
    )
    return Steps(subject, gain, inflation, y_residual), bounds
