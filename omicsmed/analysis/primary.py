"""The primary analysis's part of a result: its estimates, their context, and its tables.

docs/method.md defines them under "R orderings", "The competitors" and "Total and direct
effects".
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from omicsmed._errors import InputError
from omicsmed.analysis.dataset import Matrix
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.parts import Part, effect_of, interval_of, time_ratio
from omicsmed.result.cpg_table import LISTED, TESTS, TOP, CpgTable
from omicsmed.schemas import result as schema
from omicsmed.stats import diagnostics
from omicsmed.stats.cox import exposure_hazard_ratio, hazard_ratio
from omicsmed.stats.one_step import OneStepResult, bonferroni
from omicsmed.stats.regression import exposure_coefficient


def robustness_values(primary: Findings) -> Part:
    """Give the discoveries, and the CpGs that the report lists, their robustness values."""
    listed = primary.tests.cpgs[: max(LISTED, len(primary.tests.discoveries))]
    return Part(columns={"robustness_value": pd.Series(primary.fits.robustness_values(listed))})


def describe_primary(
    primary: Findings, cpgs: CpgTable, matrix: Matrix, named: Sequence[OneStepResult]
) -> Part:
    """Gather the primary analysis's fields and tables. `named` are the CpGs chosen in advance."""
    fields = {
        **_stabilized_test(primary, matrix),
        **_tests_of_each_cpg(primary, cpgs, matrix),
        **_total_and_direct_effects(primary, cpgs),
        "bonferroni": _cpg_effect(bonferroni(primary.problem, primary.fits), primary, matrix),
        "named_cpgs": [_cpg_effect(one, primary, matrix) for one in named],
    }
    return Part(fields, tables=_selection_tables(primary, cpgs))


def _stabilized_test(primary: Findings, matrix: Matrix) -> dict[str, Any]:
    subjects, limits = primary.problem.subjects, primary.interval.model_dump()
    ratios = {name: time_ratio(value, subjects) for name, value in limits.items()}
    return limits | {
        "p_value": primary.p_value,
        "confidence": primary.problem.method.confidence,
        "significant": primary.significant,
        "time_ratio": None if ratios["estimate"] is None else ratios,
        "horizon": subjects.response.horizon,
        "train_sizes": primary.train_sizes.to_dict("records"),
        "leader": _most_selected(primary, matrix),
        "separated_share": primary.separated_share,
        "other_influence": _other_influence(primary),
    }


def _most_selected(primary: Findings, matrix: Matrix) -> schema.Leader:
    first = primary.selected.head(1)
    column = first.index.to_numpy()
    return schema.Leader(
        cpg=first["cpg"].item(),
        gene=matrix.annotation["gene"].iloc[column.item()],
        effect=primary.fits.paths(column)["effect"].item(),
        selection_frequency=first["selection_frequency"].item(),
    )


def _other_influence(primary: Findings) -> schema.OtherInfluence | None:
    if not primary.problem.subjects.two_groups:
        return None
    try:
        other = primary.other
    except InputError:
        return None
    return schema.OtherInfluence(
        **other.interval.model_dump(),
        influence=other.influence,
        p_value=other.p_value,
        significant=other.significant,
    )


def _tests_of_each_cpg(primary: Findings, cpgs: CpgTable, matrix: Matrix) -> dict[str, Any]:
    dropped = primary.fits.scan.dropped
    too_sparse = f"over {100 * primary.problem.method.max_missing:g}% missing"
    top = _top_rows(cpgs).to_dict("index")
    return {
        "n_cpgs": len(cpgs),
        "dropped_cpgs": {
            **matrix.n_excluded,
            too_sparse: dropped["missing"],
            "constant": dropped["constant"],
        },
        "dropped_by_kind": dropped,
        "cpg_tests": schema.CpgTests(
            n_holm=primary.tests.count("p_holm"),
            n_fdr=primary.tests.count("fdr"),
            inflation_zeta=diagnostics.inflation(cpgs.p_values["p_zeta"]),
            inflation_beta=diagnostics.inflation(cpgs.p_values["p_beta"]),
        ),
        "top_cpgs": [_top_cpg(primary, rank, row) for rank, row in top.items()],
    }


def _top_rows(cpgs: CpgTable) -> pd.DataFrame:
    """Take the first rows, less any CpG that the exposure and the covariates determine."""
    return cpgs.head(TOP).dropna(subset="effect")


def _top_cpg(primary: Findings, rank: int, row: dict[str, Any]) -> schema.TopCpg:
    problem = primary.problem
    ratio = hazard_ratio(problem.subjects, primary.scores_at(rank), problem.method.confidence)
    frequencies = primary.selected["selection_frequency"]
    return schema.TopCpg(
        **row | {"held": None if pd.isna(row["held"]) else row["held"]},
        selection_frequency=frequencies.get(primary.tests.cpgs[rank], 0.0),
        hazard_ratio=interval_of(ratio),
    )


def _total_and_direct_effects(primary: Findings, cpgs: CpgTable) -> dict[str, Any]:
    """Fit the exposure's coefficient without, and then with, the top CpG."""
    subjects, confidence = primary.problem.subjects, primary.problem.method.confidence
    ranks = _top_rows(cpgs).index
    top_scores = primary.scores_at(ranks[0]) if len(ranks) else None
    total = exposure_coefficient(subjects, confidence)
    direct = exposure_coefficient(subjects, confidence, top_scores)
    ratio = exposure_hazard_ratio(subjects, schema.TABLE_CONFIDENCE)
    return {
        "total_effect": effect_of(total, subjects),
        "direct_effect": effect_of(direct, subjects),
        "exposure_hazard_ratio": interval_of(ratio),
    }


def _cpg_effect(one: OneStepResult, primary: Findings, matrix: Matrix) -> schema.CpgEffect:
    column = np.argmax(matrix.cpgs.isin([one.cpg]))
    return schema.CpgEffect(
        **asdict(one),
        gene=matrix.annotation["gene"].iloc[column],
        time_ratio=time_ratio(one.estimate, primary.problem.subjects),
    )


def _selection_tables(primary: Findings, cpgs: CpgTable) -> dict[str, pd.DataFrame]:
    """Tabulate the orderings, how often each CpG was selected, and those CpGs' paths."""
    frequencies = primary.stabilized.frequencies
    rows = cpgs.rows(primary.tests.ranks_of(frequencies.index.to_numpy())).reset_index(drop=True)
    frequencies = frequencies.reset_index(drop=True).assign(gene=rows["gene"])
    shares = frequencies[["selection_frequency", "frequency_in_best_ordering"]]
    paths_start = rows.columns.get_loc("effect")
    selected = pd.concat([rows.iloc[:, :paths_start], shares, rows.iloc[:, paths_start:]], axis=1)
    at_first_size = frequencies["train_size"] == frequencies["train_size"].iloc[0]
    return {
        "selected": selected[at_first_size].drop(columns=TESTS),
        "orderings": primary.stabilized.orderings,
        "frequencies": frequencies,
    }
