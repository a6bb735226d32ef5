"""Grouping the discoveries into signals (docs/method.md, "Independent signals")."""

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed.analysis.dataset import Matrix
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.parts import Part, effect_of
from omicsmed.schemas.result import JointEffect, Signal
from omicsmed.stats.regression import exposure_coefficient
from omicsmed.stats.signals import find_signals


def describe_signals(primary: Findings, matrix: Matrix) -> Part:
    """Give the signals among the CpGs that were found, and what they carry together."""
    problem = primary.problem
    subjects, confidence = problem.subjects, problem.method.confidence
    signals = find_signals(primary.tests, problem.scores, subjects, confidence)
    if signals is None:
        return Part()
    described = []
    for lead in signals.leads:
        is_lead = signals.cpgs == lead
        companions = signals.cpgs[(signals.lead == lead) & ~is_lead]
        effect = signals.effect_joint[is_lead].item()
        described.append(_signal(matrix, np.append(lead, companions), effect))
    total, joint = exposure_coefficient(subjects, confidence), effect_of(signals.joint, subjects)
    share = None if total.lower <= 0 <= total.upper else joint.estimate / total.estimate
    fields = {
        "signals": described,
        "n_signals": len(described),
        "joint_effect": JointEffect(**joint.model_dump(), share=share),
    }
    columns = {
        "signal": pd.Series(matrix.cpgs.take(signals.lead).tolist(), dtype=object),
        "effect_joint": pd.Series(signals.effect_joint),
    }
    return Part(fields, columns)


def _signal(matrix: Matrix, members: Ints, effect_joint: float) -> Signal:
    """Describe one signal. `members` are columns of the matrix, the lead first."""
    lead, *companions = matrix.cpgs.take(members).tolist()
    genes: list[str] = []
    for listed in matrix.annotation["gene"].take(members):
        genes += filter(None, listed.split(";"))
    return Signal(
        lead=lead,
        effect_joint=effect_joint,
        companions=companions,
        genes=list(dict.fromkeys(genes)),
    )
