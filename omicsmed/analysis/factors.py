"""Hidden factors: estimating them, and describing them so that a user can recognise them.

docs/method.md defines them under "Hidden factors".
"""

from dataclasses import dataclass
from typing import Literal, Self

import pandas as pd

from omicsmed._compiled import Flags, Floats
from omicsmed._messages import public
from omicsmed.analysis.dataset import Dataset
from omicsmed.analysis.parts import Part, effect_of
from omicsmed.schemas.result import Factors
from omicsmed.schemas.study import Method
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


def describe_factors(hidden: HiddenFactors, dataset: Dataset, method: Method) -> Part:
    """Give each sample's factors, their links with the known variables, and the broad effect."""
    subjects, values = hidden.subjects, hidden.values
    covariates = list(map(public, dataset.cohort.design.columns))
    described = Factors(
        count=hidden.count,
        exposure_share=factors.exposure_share(subjects, values),
        links=factors.factor_links(subjects, values, covariates).to_dict("records"),
    )
    fields = {
        "n_factors": hidden.count if method.factors else 0,
        "factors": described,
        "broad_effect": effect_of(effect_through(subjects, values, method.confidence), subjects),
    }
    names = [f"factor_{number}" for number in range(1, hidden.count + 1)]
    table = pd.DataFrame(values, pd.Index(dataset.cohort.ids, name="sample"), names)
    return Part(fields, tables={"factors": table})
