"""What a report is made from."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from omicsmed.analysis.record import LISTED
from omicsmed.analysis.result import Tables
from omicsmed.report.thinning import manhattan_points, qq_points
from omicsmed.schemas.result import Result


@dataclass(frozen=True)
class ReportData:
    """A result and its tables."""

    result: Result
    tables: Tables

    @cached_property
    def top(self) -> pd.DataFrame:
        """The first rows of cpgs.tsv.gz."""
        return self.tables.cpgs.head(LISTED)

    @cached_property
    def manhattan(self) -> pd.DataFrame:
        """The points that the plot can tell apart."""
        return manhattan_points(self.tables.cpgs.places, self.tables.cpgs.p_values["p_joint"])

    @cached_property
    def qq(self) -> pd.DataFrame:
        """The points of both paths."""
        p_values = self.tables.cpgs.p_values
        return pd.concat(qq_points(test, p_values[test]) for test in ("p_zeta", "p_beta"))
