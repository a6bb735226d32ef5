"""The one-step estimator for CpGs that are given, not selected."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed.schemas.study import Method
from omicsmed.stats.influence import step_values
from omicsmed.stats.kernels.lanes import TILE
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
    """Standardize the columns `cpgs`, which must ascend, into a CpGs x subjects array."""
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
    """Fit and evaluate one CpG's scores on all subjects, at a level divided by `tests`."""
    n, only = len(subjects), np.zeros(1, np.int64)
    values = step_values(subjects, np.arange(n), n, scores[None].copy(), only, method.influence)
    estimate, se = float(values.mean[0]), float(values.sd[0]) / math.sqrt(n)
    if not 0 < se < math.inf or values.effect[0] == 0:
        raise InputError(
            f"The effect of CpG {label} on survival cannot be told from that of the exposure and "
            "the covariates, since it hardly varies beside them. Leave it out."
        )
    half_width = -float(ndtri((1 - method.confidence) / (2 * tests))) * se
    p_value = min(1.0, 2 * tests * float(ndtr(-abs(estimate) / se)))
    cpg = label.item() if isinstance(label, np.generic) else label
    return OneStepResult(cpg, estimate, se, estimate - half_width, estimate + half_width, p_value)
