"""What a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd

from omicsmed.result.cpg_table import LISTED, CpgTable
from omicsmed.result.mediation import MediationResult
from omicsmed.result.question import Question
from omicsmed.schemas.result import Result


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
