"""Gathering the estimates, their context and their provenance into a `Result`."""

import math
import platform
from dataclasses import asdict
from importlib.metadata import version

import numpy as np

from omicsmed import __version__
from omicsmed.io.store.reader import Store
from omicsmed.pipeline.inputs import Inputs
from omicsmed.report.words import conclusion
from omicsmed.schemas import result as schema
from omicsmed.schemas.settings import FILE_SETTINGS, RUNTIME
from omicsmed.schemas.study import Study
from omicsmed.stats import context, diagnostics
from omicsmed.stats.arrays import find_cpg
from omicsmed.stats.per_cpg import CpgTable
from omicsmed.stats.results import MediationResult, OneStepResult
from omicsmed.stats.stabilized import Problem

TOP = 10
LEVEL = 0.05
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "statsmodels", "pyarrow", "h5py")


def summarise_result(
    study: Study,
    inputs: Inputs,
    store: Store,
    cohort: schema.CohortSummary,
    problem: Problem,
    found: MediationResult,
    cpgs: CpgTable,
    named: list[OneStepResult],
) -> schema.Result:
    """Everything in result.json but the genes."""
    subjects, p = problem.subjects, cpgs.p_values
    tests = schema.CpgTests(
        n_holm=int((p["p_holm"] <= LEVEL).sum()),
        n_fdr=int((p["fdr"] <= LEVEL).sum()),
        inflation_zeta=diagnostics.inflation(p["p_zeta"]),
        inflation_beta=diagnostics.inflation(p["p_beta"]),
    )
    top = cpgs.rows(slice(TOP)).dropna(subset="effect")
    scores = [problem.scores(np.array([find_cpg(problem.labels, cpg)]))[0] for cpg in top["cpg"]]
    frequency = found.selected.set_index("cpg")["selection_frequency"]
    headline = {name: getattr(found, name) for name in ("estimate", "lower", "upper")}
    significant = found.p_value < (1 - study.confidence) / 2
    settings = study.model_dump(mode="json", exclude=set(RUNTIME))
    if (study.time or study.event) and "endpoint" not in study.model_fields_set:
        settings["endpoint"] = None  # the named columns decided, and may be of any endpoint
    for role in FILE_SETTINGS:
        names = [file.name for file in inputs.files if file.role == role]
        settings[role] = names if isinstance(settings[role], list) else next(iter(names), None)
    return schema.Result(
        **headline,
        title=study.name or f"Mediation of {study.exposure} through DNA methylation",
        p_value=found.p_value,
        confidence=study.confidence,
        significant=significant,
        conclusion=conclusion(study.exposure, significant, found.estimate, found.p_value),
        time_ratio=schema.Interval(**{name: _ratio(value) for name, value in headline.items()}),
        n_samples=found.n_samples,
        n_events=found.n_events,
        n_exposed=found.n_exposed,
        n_cpgs=found.n_cpgs,
        horizon=found.horizon,
        train_sizes=found.train_sizes.to_dict("records"),
        bonferroni=_cpg_effect(found.bonferroni),
        named_cpgs=[_cpg_effect(one) for one in named],
        total_effect=context.exposure_effect(subjects, study.confidence),
        direct_effect=context.exposure_effect(subjects, study.confidence, next(iter(scores), None)),
        cpg_tests=tests,
        top_cpgs=[
            schema.TopCpg(
                **row,
                selection_frequency=frequency.get(row["cpg"], 0.0),
                hazard_ratio=context.hazard_ratio(subjects, values, study.confidence),
            )
            for row, values in zip(top.to_dict("records"), scores, strict=True)
        ],
        cohort=cohort,
        dropped_cpgs={
            f"over {100 * study.max_missing:g}% missing": found.dropped_cpgs["missing"],
            "constant": found.dropped_cpgs["constant"],
        },
        scale=store.scale,
        warnings=[
            *dict.fromkeys([*cohort.warnings, *found.warnings]),
            *diagnostics.cohort_warnings(subjects, cohort.design_columns),
            *diagnostics.inflation_warnings(
                tests.inflation_zeta, tests.inflation_beta, found.n_cpgs
            ),
        ],
        notes=[*store.notes, *cohort.notes],
        settings=settings,
        inputs=[
            schema.InputFile(role=file.role, name=file.name, sha256=file.sha256, bytes=file.size)
            for file in inputs.files
        ],
        versions={"omicsmed": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        fingerprint=inputs.fingerprint,
    )


def _cpg_effect(one: OneStepResult) -> schema.CpgEffect:
    return schema.CpgEffect(**asdict(one), time_ratio=_ratio(one.estimate))


def _ratio(log_ratio: float) -> float:
    """exp, kept finite because JSON has no infinity."""
    return math.exp(min(log_ratio, 700))
