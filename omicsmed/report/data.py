"""What a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed.result.cpg_table import LISTED, CpgTable
from omicsmed.result.mediation import MediationResult
from omicsmed.result.wording import Question
from omicsmed.schemas.result import Result

_BATCH = 50_000
# In format 2, every lead is among this many first CpGs.
_LEADS_OF_FORMAT_2 = 500


@dataclass(frozen=True)
class ReportData:
    """A result, its tables and its question."""

    result: Result
    cpgs: CpgTable
    tables: Mapping[str, pd.DataFrame]
    question: Question

    @classmethod
    def of(cls, whole: MediationResult) -> Self:
        """Take what a result has, whether it was just computed or loaded."""
        return cls(whole.record, whole._cpgs, whole._tables, Question.of(whole.record))

    @cached_property
    def top(self) -> pd.DataFrame:
        """The first rows of cpgs.tsv.gz."""
        return self.cpgs.head(LISTED)

    @cached_property
    def held(self) -> Ints | None:
        """The ranks of the CpGs that held, or None if none was checked."""
        checks = self.result.robustness
        if checks is None or checks.n_cpgs_held is None:
            return None
        found = np.arange(checks.n_cpgs_found)
        batches = np.split(found, range(_BATCH, len(found), _BATCH))
        flags = [self.cpgs.rows(ranks)["held"].to_numpy(bool) for ranks in batches]
        return np.flatnonzero(np.concatenate(flags))

    @cached_property
    def leads(self) -> list[dict[str, Any]]:
        """The row of each signal's lead, with its `rank`. `held` is True, False or None."""
        if not self.result.signals:
            return []
        if self.result.mediators:
            rows = self.cpgs.rows(np.array([lead.rank for lead in self.result.mediators]))
        else:
            rows = self.cpgs.head(_LEADS_OF_FORMAT_2)
        by_id = {row["cpg"]: row for row in rows.assign(rank=rows.index).to_dict("records")}
        return [by_id[signal.lead] for signal in self.result.signals]

    @cached_property
    def placed_lead(self) -> dict[str, Any] | None:
        """The first lead whose position is known, among those that held if any did."""
        placed = [lead for lead in self.leads if lead["chrom"] and pd.notna(lead["position"])]
        return max(placed, key=lambda lead: bool(lead["held"]), default=None)
