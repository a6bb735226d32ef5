"""Gathering the primary analysis's estimates and their context into the fields of result.json."""

import math
import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from omicsmed import __version__
from omicsmed._errors import InputError
from omicsmed.analysis.cpg_tables import CpgTables
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.matrix import Matrix
from omicsmed.analysis.participants import Participants
from omicsmed.schemas import result as schema
from omicsmed.schemas.declaration import declared
from omicsmed.schemas.study import Analysis
from omicsmed.stats import diagnostics
from omicsmed.stats.cox import hazard_ratio
from omicsmed.stats.regression import Estimate, exposure_coefficient
from omicsmed.stats.results import OneStepResult
from omicsmed.stats.stabilized import bonferroni, dropped_cpgs

TOP = 10
# The CpGs that are given a robustness value, if fewer than this are found.
LISTED = 200
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pyarrow", "h5py")


def record_of(
    found: Findings,
    cpgs: CpgTables,
    named: list[OneStepResult],
    matrix: Matrix,
    people: Participants,
    settings: Analysis,
) -> schema.Result:
    """The figures of the primary analysis. Its sentences and remarks are left empty."""
    problem, confidence = found.problem, settings.confidence
    subjects, headline = problem.subjects, found.interval.model_dump()
    on_log_time = subjects.event is not None and settings.time_scale == "log"
    listed = found.tests.cpgs[: max(LISTED, len(found.discoveries))]
    cpgs.added["robustness_value"] = pd.Series(found.fits.robustness_values(listed))
    top = cpgs.head(TOP).dropna(subset="effect")
    scores = [problem.scores(found.tests.cpgs[[rank]].astype(np.int64))[0] for rank in top.index]
    shares = found.selected["selection_frequency"]

    def cpg_effect(one: OneStepResult) -> schema.CpgEffect:
        gene = matrix.places["gene"].iloc[np.argmax(matrix.cpgs.isin([one.cpg]))]
        ratio = _ratio(one.estimate) if on_log_time else None
        return schema.CpgEffect(**asdict(one), gene=gene, time_ratio=ratio)

    def top_cpg(rank: int, row: dict[str, Any], values: Any) -> schema.TopCpg:
        ratio = None if subjects.event is None else hazard_ratio(subjects, values, confidence)
        return schema.TopCpg(
            **row | {"held": None},
            selection_frequency=shares.get(found.tests.cpgs[rank], 0.0),
            hazard_ratio=ratio and dict(zip(("estimate", "lower", "upper"), ratio, strict=True)),
        )

    dropped = dropped_cpgs(found.fits.scan)
    direct = exposure_coefficient(subjects, confidence, next(iter(scores), None))
    return schema.Result(
        **headline,
        title="",
        p_value=found.p_value,
        confidence=confidence,
        significant=found.significant,
        conclusion="",
        time_ratio={name: _ratio(x) for name, x in headline.items()} if on_log_time else None,
        n_samples=len(subjects),
        n_events=people.n_events,
        n_exposed=people.n_exposed,
        n_cpgs=len(cpgs),
        horizon=subjects.response.horizon,
        train_sizes=found.train_sizes.to_dict("records"),
        bonferroni=cpg_effect(bonferroni(problem, found.fits)),
        named_cpgs=list(map(cpg_effect, named)),
        total_effect=effect_of(exposure_coefficient(subjects, confidence), on_log_time),
        direct_effect=effect_of(direct, on_log_time),
        cpg_tests=schema.CpgTests(
            n_holm=found.count("p_holm"),
            n_fdr=found.count("fdr"),
            inflation_zeta=diagnostics.inflation(cpgs.p_values["p_zeta"]),
            inflation_beta=diagnostics.inflation(cpgs.p_values["p_beta"]),
        ),
        top_cpgs=list(map(top_cpg, top.index, top.to_dict("records"), scores)),
        cohort=people.public_summary(settings),
        dropped_cpgs={
            f"over {100 * settings.max_missing:g}% missing": dropped["missing"],
            "constant": dropped["constant"],
        },
        scale="as given" if matrix.source is None else matrix.source.scale,
        warnings=[],
        notes=[],
        settings=_settings(settings),
        inputs=[],
        versions=_versions(),
        fingerprint="",
        leader=_leader(found, matrix),
        separated_share=found.separated_share,
        other_influence=_other_influence(found),
    )


def effect_of(estimate: Estimate, on_log_time: bool) -> schema.Effect:
    """A regression's estimate as result.json has it."""
    ratio = _ratio(estimate.estimate) if on_log_time else None
    return schema.Effect(**estimate._asdict(), time_ratio=ratio)


def _leader(found: Findings, matrix: Matrix) -> schema.Leader:
    column = found.selected.index[:1].to_numpy()
    return schema.Leader(
        cpg=found.selected["cpg"].tolist()[0],
        gene=matrix.places["gene"].iloc[column[0]],
        effect=found.fits.paths(column)["effect"][0],
        selection_frequency=found.selected["selection_frequency"].iloc[0],
    )


def _other_influence(found: Findings) -> schema.OtherInfluence | None:
    if not found.problem.subjects.two_groups:
        return None
    try:
        other = found.other
    except InputError:
        return None
    return schema.OtherInfluence(
        **other.interval.model_dump(),
        influence=other.influence,
        p_value=other.p_value,
        significant=other.significant,
    )


def _settings(settings: Analysis) -> dict[str, Any]:
    """They can be given again as a study's."""
    values = settings.model_dump(mode="json", include=set(declared(Analysis)))
    named = settings.time or settings.event or settings.start_date or settings.outcome
    if named and "endpoint" not in settings.model_fields_set:
        values["endpoint"] = None  # the named columns decided, and may be of any endpoint
    return values


@cache
def _versions() -> dict[str, str]:
    own = {"omicsmed": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def _ratio(log_ratio: float) -> float:
    """exp, kept finite because JSON has no infinity."""
    return math.exp(min(log_ratio, 700))
