"""One replicate: draw a cohort from its own seed, and apply every estimator to it."""

import zlib
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from omicsmed._errors import InputError
from omicsmed._limits import LEVEL
from omicsmed.analysis.core import analyse
from omicsmed.analysis.matrix import Matrix
from omicsmed.analysis.participants import Participants
from omicsmed.analysis.result import MediationResult
from omicsmed.schemas import study
from omicsmed.schemas.result import CpgEffect
from omicsmed.schemas.settings import Influence
from omicsmed.schemas.study import Method
from omicsmed.simulate.cohorts import Draw, draw_cohort
from omicsmed.simulate.permuted import Permuted
from omicsmed.simulate.population import strongest_effect
from omicsmed.simulate.scenarios import Scenario
from omicsmed.stats.results import OneStepResult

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
                for influence in analysis.influences:
                    chosen = method.model_copy(update={"influence": influence})
                    result, estimates = _estimates(source, data, chosen)
                    labels = {"adjusted": adjusted, "influence": influence}
                    record["estimates"] += [labels | one for one in estimates]
                found = _discoveries(source, result.cpgs)
                record["discoveries"] += [{"adjusted": adjusted} | one for one in found]
        except InputError as error:
            return {"replicate": index, "estimates": [], "discoveries": [], "refused": str(error)}
        return record | {"censored": 1 - float(draw.event.mean())}


def _estimates(source: Source, draw: Draw, method: Method) -> tuple[MediationResult, list[Record]]:
    """Every estimator, turned so that it estimates the largest absolute effect."""
    cpg, effect = None, 0.0
    if isinstance(source, Scenario):
        cpg, effect = strongest_effect(source, method.horizon_quantile, method.influence)
    named = {"exposure": "the exposure", "cpgs": [] if cpg is None else [str(cpg)]}
    settings = study.Analysis.checked(method.model_dump() | named | {"robustness": False})
    variables = draw.time, draw.event, draw.exposure, draw.covariates
    people = Participants.of_arrays(*variables, settings, draw.rows)
    result = analyse(Matrix.of_array(draw.mediators), people, settings, threads=1)
    single, fields = result.orderings.iloc[0], ["estimate", "lower", "upper", "p_value"]
    estimates: dict[str, Record] = {
        "stabilized": {name: getattr(result, name) for name in fields},
        "one ordering": {name: float(single[name]) for name in [*fields, "se", "se_model"]},
        "bonferroni": _turned(result.bonferroni, result.bonferroni.estimate),
    }
    if cpg is not None:
        estimates["oracle"] = _turned(result.record.named_cpgs[0], effect)
    truth = {"truth": abs(effect)}
    return result, [{"estimator": name} | truth | one for name, one in estimates.items()]


def _turned(result: OneStepResult | CpgEffect, direction: float) -> Record:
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
