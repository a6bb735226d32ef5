"""Hidden factors: estimating them, and describing them so that a user can recognise them."""

from dataclasses import dataclass
from typing import Literal, Self

import pandas as pd

from omicsmed._compiled import Flags, Floats
from omicsmed.analysis.record import effect_of
from omicsmed.schemas.result import Factors, Result
from omicsmed.stats import factors
from omicsmed.stats.regression import effect_through
from omicsmed.stats.stabilized import Problem
from omicsmed.stats.subjects import Subjects


@dataclass(frozen=True)
class HiddenFactors:
    """The factors, subjects x count, and the subjects without them."""

    values: Floats
    subjects: Subjects

    @classmethod
    def of(
        cls, problem: Problem, count: int | Literal["auto"], analysed: Flags | None = None
    ) -> Self:
        """Estimate them from the CpGs that are `analysed`, which are found if no scan has yet."""
        analysed = factors.find_analysed(problem) if analysed is None else analysed
        sample = factors.sample_scores(problem, analysed)
        return cls(factors.hidden_factors(sample, problem.subjects, count), problem.subjects)

    @property
    def count(self) -> int:
        """How many there are. `auto` may find none."""
        return int(self.values.shape[1])

    @property
    def adjusted(self) -> Subjects:
        """The subjects with the factors among their covariates."""
        return self.subjects.with_covariates(self.values) if self.count else self.subjects

    def table(self, ids: pd.Index) -> pd.DataFrame:
        """Each sample's factors."""
        return pd.DataFrame(self.values, ids, [f"factor_{k + 1}" for k in range(self.count)])

    def describe(self, record: Result) -> None:
        """Add the factors' links and the broad effect to a result."""
        links = factors.factor_links(self.subjects, self.values, record.cohort.design_columns)
        record.n_factors = self.count if record.settings["factors"] else 0
        record.factors = Factors(
            count=self.count,
            exposure_share=factors.exposure_share(self.subjects, self.values),
            links=links.to_dict("records"),
        )
        broad = effect_through(self.subjects, self.values, record.confidence)
        record.broad_effect = effect_of(broad, record.time_ratio is not None)
