"""One replicate: draw a cohort from its own seed, and apply every estimator to it."""

import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed._errors import InputError
from omicsmed.schemas.settings import Influence
from omicsmed.schemas.study import Method
from omicsmed.simulate.cohorts import Draw, draw_cohort
from omicsmed.simulate.permuted import Permuted
from omicsmed.simulate.population import strongest_effect
from omicsmed.simulate.scenarios import Scenario
from omicsmed.stats.results import MediationResult, OneStepResult
from omicsmed.stats.scan import Scan, ScanJob
from omicsmed.stats.stabilized import Problem, stabilized
from omicsmed.stats.subjects import prepare_subjects

LEVEL = 0.05

Source = Scenario | Permuted
Record = dict[str, Any]


@dataclass(frozen=True)
class Analysis:
    """How every cohort is analysed. `method.seed` seeds the whole simulation."""

    method: Method
    influences: tuple[Influence, ...]


def run_replicate(source: Source, analysis: Analysis, index: int) -> Record:
    """The estimates and the per-CpG discoveries of one cohort, or why it was refused."""
    key = (zlib.crc32(source.name.encode()), source.n, source.p, index)
    for_data, for_orderings = np.random.SeedSequence(analysis.method.seed, spawn_key=key).spawn(2)
    method = analysis.method.model_copy(update={"seed": int(for_orderings.generate_state(1)[0])})
    record: Record = {"replicate": index, "estimates": [], "discoveries": []}
    is_real = isinstance(source, Permuted)
    with (
        source.draw(for_data)
        if isinstance(source, Permuted)
        else nullcontext(draw_cohort(source, for_data))
    ) as draw:
        # A simulated covariate is also left out, to show what adjusting changes.
        choices = [False] if draw.covariates is None else [True] if is_real else [True, False]
        try:
            for adjusted in choices:
                data = draw if adjusted else replace(draw, covariates=None)
                for problem, result in _results(data, method, analysis.influences):
                    labels = {"adjusted": adjusted, "influence": problem.method.influence}
                    record["estimates"] += [labels | e for e in _estimates(source, problem, result)]
                found = _discoveries(source, result.cpgs)
                record["discoveries"] += [{"adjusted": adjusted} | one for one in found]
        except InputError as error:
            return {"replicate": index, "estimates": [], "discoveries": [], "refused": str(error)}
        return record | {"censored": 1 - float(draw.event.mean())}


def _results(
    draw: Draw, method: Method, influences: tuple[Influence, ...]
) -> Iterator[tuple[Problem, MediationResult]]:
    """The selection does not depend on the influence function, so one scan serves them all."""
    subjects = prepare_subjects(draw.time, draw.event, draw.exposure, draw.covariates, method)
    columns = np.arange(draw.mediators.n_cpgs)
    base = Problem(draw.mediators, draw.rows, pd.Index(columns), columns, subjects, method, 1)
    scans: list[Scan] = []

    def scan_once(job: ScanJob, priority: Ints) -> Scan:
        if not scans:
            scans.append(base.scan(job, priority))
        return scans[0]

    for influence in influences:
        problem = replace(base, method=method.model_copy(update={"influence": influence}))
        yield problem, stabilized(problem, scanner=scan_once)


def _estimates(source: Source, problem: Problem, result: MediationResult) -> list[Record]:
    """Every estimator, turned so that it estimates the largest absolute effect."""
    method, cpg, effect = problem.method, None, 0.0
    if isinstance(source, Scenario):
        cpg, effect = strongest_effect(source, method.horizon_quantile, method.influence)
    single, fields = result.orderings.iloc[0], ["estimate", "lower", "upper", "p_value"]
    estimates: dict[str, Record] = {
        "stabilized": {name: getattr(result, name) for name in fields},
        "one ordering": {name: float(single[name]) for name in [*fields, "se", "se_model"]},
        "bonferroni": _turned(result.bonferroni, result.bonferroni.estimate),
    }
    if cpg is not None:
        estimates["oracle"] = _turned(problem.one_step(cpg), effect)
    return [{"estimator": name, "truth": abs(effect)} | one for name, one in estimates.items()]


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


def _discoveries(source: Source, cpgs: pd.DataFrame) -> list[Record]:
    """How many CpGs each adjustment calls mediators, rightly and wrongly."""
    leading = source.leading if isinstance(source, Scenario) else ()
    mediators = [k for k, (zeta, beta) in enumerate(leading) if zeta * beta != 0]
    records = []
    for test, column in [("holm", "p_holm"), ("fdr", "fdr")]:
        right = np.isin(cpgs["cpg"].to_numpy()[cpgs[column].to_numpy() <= LEVEL], mediators)
        counts = {"right": int(right.sum()), "wrong": int((~right).sum())}
        records.append({"test": test, "mediators": len(mediators)} | counts)
    return records
