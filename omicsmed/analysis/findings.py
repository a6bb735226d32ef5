"""What one search of the CpGs found: the primary analysis, or a repeat of it.

docs/method.md has the rules under "The upper limit" and "CpGs that separate the groups".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Floats
from omicsmed.schemas.result import Interval
from omicsmed.schemas.settings import Influence
from omicsmed.stats import diagnostics
from omicsmed.stats.diagnostics import SEPARATED
from omicsmed.stats.per_cpg import CpgFits, RankedTests
from omicsmed.stats.problem import Problem
from omicsmed.stats.stabilized import PlannedSearch, Stabilized, stabilized

# The guard against separation looks at this many of the CpGs that were selected most often.
_MOST_SELECTED = 10


@dataclass(frozen=True)
class Findings:
    """The stabilized test under one influence function, and the test of each CpG."""

    search: PlannedSearch
    fits: CpgFits
    influence: Influence
    stabilized: Stabilized

    @classmethod
    def of(cls, search: PlannedSearch, fits: CpgFits, influence: Influence | None = None) -> Self:
        """Evaluate a finished search, by default under its own influence function."""
        influence = influence or search.problem.method.influence
        return cls(search, fits, influence, stabilized(search, fits, influence))

    @cached_property
    def other(self) -> Self:
        """The same selections under the other influence function."""
        other: Influence = "nonparametric" if self.influence == "linear" else "linear"
        return self.of(self.search, self.fits, other)

    @cached_property
    def separated_share(self) -> float | None:
        """The share of samples whose group the most selected CpGs give away."""
        if not self.problem.subjects.two_groups:
            return None
        weights = self.selected["selection_frequency"].head(_MOST_SELECTED).sort_index()
        each = self.problem.scores(weights.index.to_numpy())
        shares = [diagnostics.separated_share(self.problem.subjects, scores) for scores in each]
        return float(np.average(shares, weights=weights))

    @cached_property
    def train_sizes(self) -> pd.DataFrame:
        """The result at each train size. The upper limit covers every CpG, selected or not."""
        table = self.stabilized.train_sizes
        if self.influence == "nonparametric" and (self.separated_share or 0) > SEPARATED:
            # Clipped propensities no longer undo the selection's bias, and false findings abound.
            linear = self.other.stabilized.train_sizes
            table = table.assign(
                estimate=np.minimum(table["estimate"], linear["estimate"]),
                lower=np.minimum(table["lower"], linear["lower"]),
                p_value=np.maximum(table["p_value"], linear["p_value"]),
            )
        limit = self.fits.upper_limit(self.influence)
        # With too few exposed samples for any CpG's own limit, the paper's is all there is.
        return table if np.isnan(limit) else table.assign(upper=table["estimate"].clip(limit))

    @cached_property
    def selected(self) -> pd.DataFrame:
        """The frequencies at the first train size, indexed by the CpG's column."""
        table = self.stabilized.frequencies
        return table[table["train_size"] == table["train_size"].iloc[0]]

    @property
    def problem(self) -> Problem:
        """The data and the settings."""
        return self.search.problem

    @property
    def interval(self) -> Interval:
        """The stabilized estimate and its limits, at the first train size."""
        return Interval(**self.train_sizes.iloc[0])

    @property
    def p_value(self) -> float:
        """The stabilized test's one-sided p-value, at the first train size."""
        return float(self.train_sizes["p_value"].iloc[0])

    @property
    def significant(self) -> bool:
        """Whether the stabilized test rejects, which is when the interval excludes 0."""
        return self.p_value < round((1 - self.problem.method.confidence) / 2, 12)

    @cached_property
    def tests(self) -> RankedTests:
        """Every analysed CpG, the strongest evidence first."""
        return self.fits.tests()

    def scores_at(self, rank: int) -> Floats:
        """Read the scores of the CpG at this place in `tests`, one for each subject."""
        (scores,) = self.problem.scores(self.tests.cpgs[[rank]])
        return np.asarray(scores)
