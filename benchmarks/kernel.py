"""The selection alone: the kernels, and the same job done with matrix products."""

import time
from unittest import mock

import numpy as np

from omicsmed.stats.kernels import selection
from omicsmed.stats.plan import Plan


def kernel_cpu_seconds(analysis) -> float:
    """CPU time inside the selection's kernels, over all threads, while `analysis` runs."""
    spent: list[float] = []

    def timed(kernel):
        def call(*arguments):
            start = time.thread_time()
            kernel(*arguments)
            spent.append(time.thread_time() - start)

        return call

    kernels = {name: timed(getattr(selection, name)) for name in ("regress", "screen", "follow")}
    with mock.patch.multiple(selection, **kernels):
        analysis()
    return sum(spent)


def select_with_blas(plan: Plan, scores: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the choices and the seconds they took, leaving out what all CpGs share.

    One sgemm per ordering gives every recursive residual, and running sums give the rest.
    """
    basis = plan.least_squares.basis
    design, response = basis[:, :-1], basis[:, -1]
    residuals = (scores - design @ (design.T @ scores)).astype(np.float32)
    whole = design[:, -1] @ scores, response @ scores, np.sum(residuals**2, axis=0)
    zeta, cross, rss = (part.astype(np.float32) for part in whole)
    choices, elapsed = [], 0.0
    for subject, gain, inflation, y_residual in zip(*plan.selection.downdates, strict=True):
        kept, rows = design.copy(), []
        for i in subject:
            rows.append(-kept @ np.linalg.solve(kept.T @ kept, design[i]))
            rows[-1][i] += 1
            kept[i] = 0
        operator = np.array(rows, np.float32)
        on = np.array([gain[:, -1], inflation * y_residual, inflation], np.float32)[:, :, None]
        start = time.perf_counter()
        step = operator @ residuals
        product = (zeta - np.cumsum(on[0] * step, 0)) * (cross - np.cumsum(on[1] * step, 0))
        choices.append(np.abs(product / (rss - np.cumsum(on[2] * step * step, 0))).argmax(axis=1))
        elapsed += time.perf_counter() - start
    return np.array(choices), elapsed
