"""One replicate: draw a cohort from its own seed, and apply every estimator to it."""

import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Protocol

import numpy as np

from omicsmed._errors import InputError
from omicsmed.analysis.core import find
from omicsmed.analysis.dataset import Dataset
from omicsmed.analysis.findings import Findings
from omicsmed.schemas.settings import Influence
from omicsmed.schemas.study import Analysis, Method
from omicsmed.simulate.cohorts import Draw, Synthetic
from omicsmed.stats.results import OneStepResult
from omicsmed.stats.stabilized import bonferroni
from omicsmed.stats.subjects import prepare_subjects

Record = dict[str, Any]


class Source(Protocol):
    """Where cohorts come from."""

    @property
    def definition(self) -> Record:
        """All that decides its cohorts, with its `name`, `n` and `p`."""

    @property
    def settings(self) -> Record:
        """What its cohorts are analysed with, beside the estimator's settings."""

    def draw(self, seeds: np.random.SeedSequence) -> AbstractContextManager[Draw]:
        """One cohort."""


@dataclass(frozen=True)
class Estimators:
    """How every cohort is analysed. `method.seed` seeds the whole simulation."""

    method: Method
    influences: tuple[Influence, ...]

    def settings_for(self, source: Source) -> tuple[Analysis, tuple[Influence, ...]]:
        """The settings of a source's analysis, and the influence functions that apply to it."""
        own, influences = source.settings, self.influences
        if own.get("exposure_per") and "linear" in influences:
            influences = ("linear",)
        settings = self.method.model_dump() | own | {"exposure": "A", "influence": influences[0]}
        return Analysis.checked(settings, source.definition["name"]), influences


def run_replicate(source: Source, estimators: Estimators, index: int) -> Record:
    """The estimates and the per-CpG discoveries of one cohort, or why it was refused."""
    name, n, p = (source.definition[key] for key in ("name", "n", "p"))
    key = (zlib.crc32(name.encode()), n, p, index)
    for_data, for_orderings = np.random.SeedSequence(estimators.method.seed, spawn_key=key).spawn(2)
    settings, influences = estimators.settings_for(source)
    settings = settings.model_copy(update={"seed": int(for_orderings.generate_state(1)[0])})
    record: Record = {"replicate": index, "estimates": [], "discoveries": []}
    with source.draw(for_data) as draw:
        # A simulated covariate is also left out, to show what adjusting changes. So are factors.
        has_covariates = bool(draw.covariates.shape[1])
        adjustments = [has_covariates] + [False] * (
            has_covariates and isinstance(source, Synthetic)
        )
        try:
            for adjusted, factors in product(adjustments, dict.fromkeys([0, settings.factors])):
                chosen = settings.model_copy(update={"factors": factors})
                covariates = draw.covariates if adjusted else None
                subjects = prepare_subjects(
                    draw.time, draw.event, draw.exposure, covariates, chosen
                )
                dataset = Dataset.of_arrays(draw.matrix, subjects, covariates, draw.rows)
                found = find(dataset, chosen)
                labels = {"adjusted": adjusted, "factors": str(factors)}
                for under in [found, found.other] if influences[1:] else [found]:
                    record["estimates"] += [labels | one for one in _estimates(draw, under)]
                record["discoveries"] += [labels | one for one in _discoveries(draw, found)]
        except InputError as error:
            return record | {"estimates": [], "discoveries": [], "refused": error.message}
    return record | {"censored": 0.0 if draw.event is None else 1 - float(draw.event.mean())}


def _estimates(draw: Draw, found: Findings) -> Iterator[Record]:
    """Every estimator, turned so that it estimates the largest absolute effect."""
    method = found.problem.method.model_copy(update={"influence": found.influence})
    problem = replace(found.problem, method=method)
    cpg, effect = draw.strongest(method, problem.subjects.response.horizon)
    single, leading = found.stabilized.orderings.iloc[0], bonferroni(problem, found.fits)
    fields = ["estimate", "lower", "upper", "p_value", "se", "se_model"]
    estimates: dict[str, Record] = {
        "stabilized": found.interval.model_dump() | {"p_value": found.p_value},
        "one ordering": {name: float(single[name]) for name in fields},
        "bonferroni": _turned(leading, leading.estimate),
    }
    if cpg is not None:
        estimates["oracle"] = _turned(problem.one_step(cpg), effect)
    for name, figures in estimates.items():
        yield {"influence": found.influence, "estimator": name, "truth": abs(effect)} | figures


def _turned(result: OneStepResult, direction: float) -> Record:
    sign = -1 if direction < 0 else 1
    lower, upper = sorted([sign * result.lower, sign * result.upper])
    return {
        "estimate": sign * result.estimate,
        "lower": lower,
        "upper": upper,
        "p_value": result.p_value,
        "se": result.se,
    }


def _discoveries(draw: Draw, found: Findings) -> Iterator[Record]:
    """How many CpGs each adjustment calls mediators, rightly and wrongly."""
    for test, column in [("holm", "p_holm"), ("fdr", "fdr")]:
        right = np.isin(found.tests.cpgs[: found.count(column)], draw.planted)
        counts = {"right": int(right.sum()), "wrong": int((~right).sum())}
        yield {"test": test, "mediators": len(draw.planted)} | counts
