"""The one-step estimator for CpGs that are given, not selected.

docs/method.md: "The competitors".
"""

import math

import numpy as np
import pandas as pd

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed.schemas.study import Method
from omicsmed.stats.influence import propensities, step_values
from omicsmed.stats.kernels.lanes import TILE
from omicsmed.stats.kernels.selection import FLAT
from omicsmed.stats.kernels.terms import CLIP
from omicsmed.stats.regression import Estimate, orthonormal_basis, residuals
from omicsmed.stats.results import OneStepResult
from omicsmed.stats.scan import Mediators
from omicsmed.stats.scores import ANALYSED, MISSING, Standardizer
from omicsmed.stats.subjects import Subjects


def read_scores(
    mediators: Mediators,
    rows: Ints,
    cpgs: Ints,
    labels: pd.Index,
    subjects: Subjects,
    method: Method,
) -> Floats:
    """Standardize the columns `cpgs` of `mediators`, which must ascend, into CpGs x subjects.

    `rows` are the `subjects`' rows in the matrix, and `labels` name all its columns.
    """
    standardizer, scores = Standardizer(subjects.exposure, method), np.empty((len(cpgs), len(rows)))
    for start in range(0, len(cpgs), TILE):
        part = cpgs[start : start + TILE]
        status, _ = standardizer.load(mediators.read_columns(part)[rows])
        for k in np.flatnonzero(status != ANALYSED):
            reason = (
                "misses more values than max_missing" if status[k] == MISSING else "is constant"
            )
            raise InputError(f"CpG {labels[part[k]]} {reason} in these samples. Choose another.")
        scores[start : start + TILE] = standardizer.tile.T[: len(part)]
    return scores


def one_step_of(
    subjects: Subjects, scores: Floats, label: str | int, method: Method, tests: int = 1
) -> OneStepResult:
    """mean(u) with the error sd(u) / √n, fitted and evaluated on all n subjects.

    The CpG `label` has a value in `scores` for each subject. The level is divided by `tests`.
    """
    n, only = len(subjects), np.zeros(1, np.int64)
    values = step_values(subjects, np.arange(n), n, scores[None].copy(), only, method.influence)
    estimate, se = float(values.mean[0]), float(values.sd[0]) / math.sqrt(n)
    if not 0 < se < math.inf or values.effect[0] == 0:
        raise InputError(
            f"The effect of CpG {label} on survival cannot be told from that of the exposure and "
            "the covariates, since it hardly varies beside them. Leave it out."
        )
    if method.influence == "nonparametric":
        se = max(se, _pooled_se(subjects, scores))
    cpg = label.item() if isinstance(label, np.generic) else label
    return OneStepResult(cpg, *Estimate.normal(estimate, se, method.confidence, tests))


def _pooled_se(subjects: Subjects, scores: Floats) -> float:
    """The nonparametric estimate's standard error if the exposed share one residual variance.

    sd(u) rests on the residuals of the few subjects with a large weight, and is often too small.
    """
    a, z, n = subjects.exposure, subjects.covariates, len(subjects)
    with_cpg, exposed = np.column_stack([z, scores]), a == 1
    pi, rho = (propensities(x.T, a).clip(CLIP, 1 - CLIP) for x in (z, with_cpg))
    fit = np.linalg.lstsq(subjects.design, scores)[0]
    *_, zeta = fit
    g = (scores - subjects.design @ fit) * (a / pi - (1 - a) / (1 - pi))
    basis, y = orthonormal_basis(with_cpg[exposed]), subjects.response.y_star[exposed]
    own = residuals(scores[exposed], orthonormal_basis(z[exposed]))
    to_slope = own / (own @ own) if own @ own > FLAT * n else np.zeros_like(own)
    # Given the propensities, the estimate is a weighted sum of Y* over the exposed.
    correction = ((rho - pi) / (rho * pi * (1 - pi)))[exposed] / n
    weight = residuals(correction, basis) + (zeta + g.mean()) * to_slope
    variance = np.sum(residuals(y, basis) ** 2) / max(1, len(y) - basis.shape[1])
    return math.sqrt(variance * (weight @ weight) + (to_slope @ y) ** 2 * g.var() / n)
