"""The part of the selection that all CpGs share.

Step t of an ordering takes one more subject off its end and leaves the first j = n - 1 - t.
Everything is expressed in an orthonormal basis of the design (Z, A), whose last vector is the
exposure's residual: a CpG's coefficient on that vector is its ζ, up to a constant.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.schemas.settings import CpgTest
from omicsmed.stats.cox import ScoreTest, score_test
from omicsmed.stats.kernels.downdates import downdates
from omicsmed.stats.kernels.selection import GROUP, Segments, Steps
from omicsmed.stats.paths import ExposedFit, Units
from omicsmed.stats.subjects import Subjects

# What a scan keeps of each CpG: all that its row in the tables needs; its fit in single
# precision, which is enough for a repeat's tests; or nothing.
Detail = Literal["rows", "tests", "none"]


class Plan(NamedTuple):
    """What a worker needs to fit any CpGs and select among them."""

    basis: Floats  # subjects x (design columns + 1); last is Y*'s residual, of norm 1
    units: Units
    steps: Steps
    segments: Segments
    exposed: ExposedFit | None
    cox: ScoreTest | None
    detail: Detail


def build_plan(
    subjects: Subjects,
    orderings: Ints,
    smallest: int,
    cpg_test: CpgTest = "least-squares",
    detail: Detail = "rows",
) -> Plan:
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
    cox = None
    if cpg_test == "cox" and detail != "none":
        if subjects.event is None:
            raise InputError(f"{setting('cpg_test', 'cox')} needs survival times with events.")
        cox = score_test(subjects.time, subjects.event, subjects.design[:, 1:])
    units = Units(n, n - (basis.shape[1] - 1), float(norms[-2]), float(norms[-1]))
    segments = Segments(edges, weights, *bounds)
    return Plan(basis, units, Steps(*steps), segments, ExposedFit.of(subjects), cox, detail)


def _segment_edges(n: int, smallest: int) -> Ints:
    """Cut the steps into runs of √j, which makes the bound slack by half an se on each path."""
    edges = [0]
    while edges[-1] < n - smallest:
        length = math.ceil(math.sqrt(n - edges[-1]))
        edges.append(min(edges[-1] + length, n - smallest))
    return np.array(edges, np.int64)


def _plan_ordering(basis: Floats, order: Ints, edges: Ints) -> tuple[Steps, tuple[Floats, ...]]:
    d, count, starts, ends = basis.shape[1] - 1, edges[-1], edges[:-1], edges[1:]
    subject = order[::-1][:count].astype(np.uint32)
    steps = Steps(subject, np.empty((count, d)), np.empty(count), np.empty(count))
    lower = np.empty((len(ends), d, d))
    if not downdates(basis.T.take(order, axis=1), edges, *steps[1:], lower):
        raise InputError(
            f"In one ordering the first {len(order) - count} samples cannot separate the exposure "
            "from the covariates, or hold only one exposure group. Give a larger "
            f"{setting('train_sizes')}."
        )
    left_out = np.diagonal(lower, axis1=1, axis2=2)[:, :, None] == 0
    whitener = np.tril(np.linalg.inv(lower + left_out * np.eye(d))) * ~left_out
    y_removed = np.cumsum(basis[subject, :d] * basis[subject, d:], axis=0)[ends - 1]
    zeta_weights = steps.gain[:, -1] ** 2 / np.maximum(steps.inflation, 1)
    worst = np.maximum.accumulate(np.linalg.eigvalsh(whitener @ whitener.mT)[:, -1])
    return steps, (
        whitener,
        np.einsum("sab,sb->sa", whitener, y_removed),
        np.sqrt(np.add.reduceat(zeta_weights, starts)) / 2,
        np.sqrt(np.add.reduceat(steps.inflation * steps.y_residual**2, starts)) / 2,
        # Worst case for sums of this length, magnified by the worst inverse so far.
        (ends + d + 8) * 2.0**-24 * (2 * d + 4) * worst,
    )
