"""The conditional test's part of a result: its columns, its leads and their signals.

docs/method.md defines them under "The conditional test" and "Leads and signals".
"""

from typing import Any

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed.analysis.dataset import Dataset, Matrix
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.parts import Part, effect_of, interval_of
from omicsmed.result.cpg_table import CpgTable
from omicsmed.schemas.result import TABLE_CONFIDENCE, Conditional, JointEffect, Mediator, Signal
from omicsmed.stats.conditional import ConditionalTest
from omicsmed.stats.cox import hazard_ratio
from omicsmed.stats.factors import HiddenFactors
from omicsmed.stats.regression import Estimate, share_of_total
from omicsmed.stats.signals import adjusted_difference, find_signals
from omicsmed.stats.subjects import Survival


def describe_conditional(primary: Findings, test: ConditionalTest, factors: HiddenFactors) -> Part:
    """Give every CpG's conditional p-values, and say what they are conditional on."""
    problem, tests = primary.problem, primary.tests
    described = Conditional(
        model="cox" if isinstance(problem.subjects.outcome, Survival) else "least-squares",
        n_broad_factors=np.sum(~factors.narrow),
        n_narrow_factors=np.sum(factors.narrow),
        n_factors_in_model=np.sum(test.model_factors),
        cpgs_in_model=problem.labels.take(test.model_cpgs).tolist(),
        model_filled=test.model_filled,
        n_moved=test.n_moved,
        n_associated=np.sum(~np.isin(tests.discoveries, test.leads)),
    )
    columns = {
        "p_zeta_conditional": tests.by_rank(test.p_zeta),
        "p_beta_conditional": tests.by_rank(test.p_beta),
        "fdr_conditional": tests.by_rank(test.fdr),
    }
    return Part({"conditional": described}, columns)


def describe_signals(
    primary: Findings, test: ConditionalTest, factors: HiddenFactors, matrix: Matrix
) -> Part:
    """Give each lead the discoveries that go with it, and say what the leads carry together."""
    if not len(test.leads):
        return Part()
    subjects = factors.among_covariates(test.zeta_factors)
    signals = find_signals(primary.problem, subjects, test.leads, primary.tests.discoveries)
    members = list(map(np.append, signals.leads, signals.companions))
    total, joint = effect_of(signals.total, subjects), effect_of(signals.joint, subjects)
    share = None if total.lower <= 0 <= total.upper else joint.estimate / total.estimate
    fields = {
        "signals": [
            _signal(matrix, cpgs, zeta, beta)
            for cpgs, zeta, beta in zip(members, signals.zeta, signals.beta, strict=True)
        ],
        "n_signals": len(members),
        "joint_effect": JointEffect(**joint.model_dump(), share=share, total=total),
    }
    lead_of_each = matrix.cpgs.take(np.repeat(signals.leads, list(map(len, members)))).tolist()
    ranks_of = primary.tests.ranks_of
    columns = {
        "signal": pd.Series(lead_of_each, ranks_of(np.concatenate(members)), dtype=object),
        "effect_joint": pd.Series(signals.zeta * signals.beta, ranks_of(signals.leads)),
    }
    return Part(fields, columns)


def describe_mediators(primary: Findings, leads: Ints, cpgs: CpgTable, dataset: Dataset) -> Part:
    """Give each lead its row of the table for a paper."""
    rows = cpgs.rows(primary.tests.ranks_of(leads)).reset_index(names="rank").to_dict("records")
    mediators = [
        _mediator(primary, dataset, lead, row) for lead, row in zip(leads, rows, strict=True)
    ]
    return Part({"mediators": mediators})


def _mediator(primary: Findings, dataset: Dataset, lead: int, row: dict[str, Any]) -> Mediator:
    """Describe the column `lead` of the matrix, which has this `row` in the table of CpGs."""
    problem, subjects, column = primary.problem, primary.problem.subjects, np.array([lead])
    (scores,) = problem.scores(column)
    estimates = {
        "difference": adjusted_difference(subjects, dataset.raw_values(lead), TABLE_CONFIDENCE),
        "zeta": adjusted_difference(subjects, scores, TABLE_CONFIDENCE),
        "hazard_ratio": hazard_ratio(subjects, scores, TABLE_CONFIDENCE),
        "effect": Estimate.normal(row["effect"], row["effect_se"], TABLE_CONFIDENCE),
        "share": share_of_total(subjects, scores, TABLE_CONFIDENCE),
    }
    cells = {name: None if pd.isna(value) else value for name, value in row.items()}
    return Mediator(**cells | {name: interval_of(one) for name, one in estimates.items()})


def _signal(matrix: Matrix, members: Ints, zeta: float, beta: float) -> Signal:
    """Describe one signal. `members` are columns of the matrix, the lead first."""
    lead, *companions = matrix.cpgs.take(members).tolist()
    genes: list[str] = []
    for listed in matrix.annotation["gene"].take(members):
        genes += filter(None, listed.split(";"))
    return Signal(
        lead=lead,
        effect_joint=zeta * beta,
        zeta_joint=zeta,
        beta_joint=beta,
        companions=companions,
        genes=list(dict.fromkeys(genes)),
    )
