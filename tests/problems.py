"""A cohort of arrays as the estimators take it."""

import numpy as np
import pandas as pd

from omicsmed.schemas.study import Method
from omicsmed.stats import factors
from omicsmed.stats.arrays import ArrayMediators
from omicsmed.stats.stabilized import Problem, plan_search, run_searches
from omicsmed.stats.subjects import prepare_subjects


def problem_of(cohort, threads=1, priority=None, **settings):
    method, (n, p) = Method(**{"orderings": 2, **settings}), cohort.mediators.shape
    return Problem(
        mediators=ArrayMediators(cohort.mediators),
        rows=np.arange(n),
        labels=pd.RangeIndex(p),
        priority=np.arange(p) if priority is None else priority,
        subjects=prepare_subjects(*cohort[1:], method),
        method=method,
        threads=threads,
    )


def fits_of(problem, detail="rows"):
    return run_searches([plan_search(problem, detail=detail)])[0]


def factors_of(problem, count):
    sample = factors.sample_scores(problem, factors.find_analysed(problem))
    return factors.estimate_factors(sample, problem.subjects, count)
