"""A cohort of arrays as the estimators take it."""

import numpy as np
import pandas as pd

from omicsmed.schemas.study import Method
from omicsmed.stats.arrays import ArrayMediators
from omicsmed.stats.per_cpg import CpgFits
from omicsmed.stats.problem import Problem
from omicsmed.stats.stabilized import plan_search
from omicsmed.stats.subjects import prepare_subjects


def problem_of(cohort, threads=1, tie_rank=None, excluded=(), **settings):
    method, (n, p) = Method(**{"orderings": 2, **settings}), cohort.mediators.shape
    return Problem(
        mediators=ArrayMediators(cohort.mediators),
        rows=np.arange(n),
        labels=pd.RangeIndex(p),
        tie_rank=np.arange(p) if tie_rank is None else tie_rank,
        excluded=np.isin(np.arange(p), excluded),
        subjects=prepare_subjects(*cohort[1:], method),
        method=method,
        threads=threads,
    )


def run_searches(searches):
    problem, plans = searches[0].problem, [search.plan for search in searches]
    return [CpgFits.of(problem, *both) for both in zip(plans, problem.run(plans), strict=True)]


def fits_of(problem, detail="rows"):
    return run_searches([plan_search(problem, detail=detail)])[0]
