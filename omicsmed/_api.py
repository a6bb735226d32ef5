"""The estimators for arrays and AnnData objects."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsmed._errors import InputError
from omicsmed._threads import thread_limit
from omicsmed.schemas.settings import Influence, Transform
from omicsmed.schemas.study import Method
from omicsmed.stats.arrays import ArrayMediators, find_cpg, id_priority
from omicsmed.stats.results import MediationResult, OneStepResult
from omicsmed.stats.stabilized import Problem, bonferroni, stabilized
from omicsmed.stats.subjects import prepare_subjects


def stabilized_one_step(
    mediators: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    exposure: ArrayLike,
    covariates: ArrayLike | None = None,
    *,
    orderings: int | ArrayLike = 100,
    train_size: float | Sequence[float] = 0.8,
    influence: Influence = "nonparametric",
    horizon_quantile: float = 0.9,
    confidence: float = 0.9,
    seed: int = 0,
    horizon: float | None = None,
    transform: Transform = "normal-score",
    max_missing: float = 0.05,
    threads: int | None = None,
) -> MediationResult:
    """Test whether any CpG mediates the exposure's effect on survival, and estimate how much.

    Rows are matched by position.

    Parameters
    ----------
    mediators
        Raw values, samples x CpGs, with NaN for a gap. A DataFrame's columns name the CpGs.
    time
        Follow-up times above 0, in any unit.
    event, exposure
        0 or 1 for each sample.
    covariates
        Numbers, samples x covariates, without an intercept.
    orderings
        How many random orderings to combine, or an array with a permutation in each row.
    train_size
        Samples in the first selection: a share if below 1, else a count. Of several, the first
        gives the headline result.
    influence
        "linear" assumes no exposure-mediator interaction and gives narrower intervals.
    horizon_quantile
        Survival time is restricted to this quantile of `time`.
    confidence
        Level of the intervals.
    seed
        Seed of the random orderings.
    horizon
        A time to use in place of `horizon_quantile`.
    transform
        How each CpG is standardized.
    max_missing
        CpGs with a larger share of gaps are dropped.
    threads
        By default, every CPU that the process may use. The result does not depend on it.

    Raises
    ------
    InputError
        If the data or a setting cannot be used.
    """
    count, given = _count_or_permutations(orderings)
    method = _method(
        orderings=count,
        train_sizes=np.ravel(train_size).tolist(),
        influence=influence,
        horizon_quantile=horizon_quantile,
        confidence=confidence,
        seed=seed,
        horizon=horizon,
        transform=transform,
        max_missing=max_missing,
    )
    with thread_limit(threads) as workers:
        problem = _problem(mediators, time, event, exposure, covariates, method, workers)
        return stabilized(problem, given)


def one_step(
    mediators: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    exposure: ArrayLike,
    covariates: ArrayLike | None = None,
    *,
    cpg: str | int,
    influence: Influence = "nonparametric",
    horizon_quantile: float = 0.9,
    confidence: float = 0.9,
    horizon: float | None = None,
    transform: Transform = "normal-score",
    max_missing: float = 0.05,
) -> OneStepResult:
    """Estimate the indirect effect through a CpG that was chosen before seeing these data.

    `cpg` is a DataFrame's column label or an array's column number. The other parameters are
    those of `stabilized_one_step`.
    """
    method = _method(
        influence=influence,
        horizon_quantile=horizon_quantile,
        confidence=confidence,
        horizon=horizon,
        transform=transform,
        max_missing=max_missing,
    )
    problem = _problem(mediators, time, event, exposure, covariates, method, 1)
    return problem.one_step(find_cpg(problem.labels, cpg))


def bonferroni_one_step(
    mediators: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    exposure: ArrayLike,
    covariates: ArrayLike | None = None,
    *,
    threads: int | None = None,
    **settings: Any,
) -> OneStepResult:
    """Estimate the effect through the CpG that leads on all samples, corrected by Bonferroni.

    `settings` are those of `one_step`, without `cpg`.
    """
    for name in {"orderings", "train_size", "train_sizes", "seed"} & settings.keys():
        raise InputError(f"The Bonferroni estimator uses no orderings, so leave out {name}.")
    method = _method(**settings)
    with thread_limit(threads) as workers:
        return bonferroni(_problem(mediators, time, event, exposure, covariates, method, workers))


def mediate(
    adata: Any,
    *,
    time: str,
    event: str,
    exposure: str,
    covariates: Sequence[str] | None = (),
    exposed: str | float | Sequence[str | float] = (),
    unexposed: str | float | Sequence[str | float] = (),
    categorical: Sequence[str] = (),
    orderings: int | ArrayLike = 100,
    train_size: float | Sequence[float] = 0.8,
    threads: int | None = None,
    **settings: Any,
) -> MediationResult:
    """Run `stabilized_one_step` on an AnnData, in memory or backed.

    Samples are put in id order, which is the order that given `orderings` refer to. Those that
    lack a value in use are left out, and counted in the result's `warnings`. No sample is left
    out for its type: subset `adata` to choose them.

    Parameters
    ----------
    adata
        Samples x CpGs, with a dense `X`. Its `var` columns `gene`, `chrom` and `position`, if
        any, are added to the result's `selected`.
    time, event, exposure, covariates
        Columns of `adata.obs`.
    exposed, unexposed
        The exposure's values in either group. Not needed if it is 0/1 or true/false.
    categorical
        Covariates to treat as categories although they hold numbers.
    orderings, train_size, threads, **settings
        As in `stabilized_one_step`.
    """
    from omicsmed.cohort import encode_frame

    if "train_sizes" in settings:
        raise InputError("Give one train size or several as train_size.")
    count, given = _count_or_permutations(orderings)
    method = _method(orderings=count, train_sizes=np.ravel(train_size).tolist(), **settings)
    cohort = encode_frame(
        adata.obs,
        time=time,
        event=event,
        exposure=exposure,
        covariates=[] if covariates is None else _names(covariates),
        exposed=_names(exposed),
        unexposed=_names(unexposed),
        categorical=_names(categorical),
    )
    subjects = prepare_subjects(cohort.time, cohort.event, cohort.exposure, cohort.design, method)
    matrix, rows = ArrayMediators.of_anndata(adata, cohort.rows)
    labels = adata.var_names
    if not labels.is_unique:
        raise InputError(f"CpG {labels[labels.duplicated()][0]} is in var_names twice. Drop one.")
    with thread_limit(threads) as workers:
        problem = Problem(matrix, rows, labels, id_priority(labels), subjects, method, workers)
        result = stabilized(problem, given)
    lost = cohort.attrition["reason"].value_counts()
    left_out = [f"Samples left out ({reason}): {count}." for reason, count in lost.items()]
    genes = adata.var.filter(["gene", "chrom", "position"])
    return replace(
        result,
        warnings=[*dict.fromkeys([*cohort.warnings, *result.warnings]), *left_out],
        notes=cohort.notes,
        selected=result.selected.join(genes, on="cpg"),
    )


def _method(**settings: Any) -> Method:
    return Method.checked(
        {key: v.item() if isinstance(v, np.generic) else v for key, v in settings.items()}
    )


def _names(values: str | float | Sequence[str | float]) -> list[str]:
    return [str(value) for value in np.ravel(np.array(values, dtype=object))]


def _count_or_permutations(orderings: int | ArrayLike) -> tuple[object, ArrayLike | None]:
    try:
        array = np.asarray(orderings)
    except ValueError:
        raise InputError("The rows of orderings differ in length.") from None
    if array.ndim == 0:
        return array.item(), None
    return len(np.atleast_2d(array)), np.atleast_2d(array)


def _problem(
    mediators: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    exposure: ArrayLike,
    covariates: ArrayLike | None,
    method: Method,
    threads: int,
) -> Problem:
    _refuse_misaligned(mediators, time, event, exposure, covariates)
    subjects = prepare_subjects(time, event, exposure, covariates, method)
    matrix = ArrayMediators.of_array(mediators, len(subjects))
    columns = np.arange(matrix.n_cpgs)
    labels = mediators.columns if isinstance(mediators, pd.DataFrame) else pd.Index(columns)
    priority = id_priority(labels) if labels.inferred_type == "string" else columns
    return Problem(matrix, np.arange(len(subjects)), labels, priority, subjects, method, threads)


def _refuse_misaligned(*arguments: Any) -> None:
    """Rows pair up by position, which is a mistake if pandas labels say otherwise."""
    indexes = [a.index for a in arguments if isinstance(a, pd.DataFrame | pd.Series)]
    for one, other in combinations(indexes, 2):
        theirs = set(other)
        # Plain row numbers are no labels, unless the other side holds just those, shuffled.
        numbered = any(index.equals(pd.RangeIndex(len(index))) for index in (one, other))
        if one.equals(other) or len(one) != len(other) or (numbered and set(one) != theirs):
            continue
        if any(mine != beside and mine in theirs for mine, beside in zip(one, other, strict=True)):
            raise InputError(
                "The arguments hold the same sample labels in different orders. Align them first, "
                "for example with .loc."
            )
