"""Grouping the discoveries into independent signals, and what those carry together."""

import numpy as np
import pandas as pd

from omicsmed.analysis.cpg_tables import CpgTables
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.record import effect_of
from omicsmed.schemas.result import JointEffect, Result, Signal
from omicsmed.stats.signals import find_signals


def add_signals(record: Result, cpgs: CpgTables, found: Findings) -> None:
    """Add the signals to a result and its tables, if any CpG was found."""
    problem = found.problem
    signals = find_signals(found.tests, problem.scores, problem.subjects, record.confidence)
    if signals is None:
        return
    cpgs.added["signal"] = pd.Series(problem.labels.take(signals.lead).tolist(), dtype=object)
    cpgs.added["effect_joint"] = pd.Series(signals.effect_joint)
    rows = cpgs.head(len(signals.cpgs))
    for lead in signals.leads:
        others = np.flatnonzero((signals.lead == lead) & (signals.cpgs != lead))
        members = rows.iloc[[*np.flatnonzero(signals.cpgs == lead), *others]]
        genes = (gene for genes in members["gene"] for gene in genes.split(";") if gene)
        first, *companions = members["cpg"].tolist()
        record.signals.append(
            Signal(
                lead=first,
                effect_joint=members["effect_joint"].iloc[0],
                companions=companions,
                genes=list(dict.fromkeys(genes)),
            )
        )
    total, joint = record.total_effect, effect_of(signals.joint, record.time_ratio is not None)
    share = None if total.lower <= 0 <= total.upper else joint.estimate / total.estimate
    record.n_signals = len(record.signals)
    record.joint_effect = JointEffect(**joint.model_dump(), share=share)
