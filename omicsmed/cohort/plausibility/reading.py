"""What the rules look at."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from omicsmed.cohort.exposure import Exposure
from omicsmed.cohort.join import Joined
from omicsmed.cohort.outcome import Outcome
from omicsmed.cohort.tally import Tally
from omicsmed.cohort.variable import Variable


@dataclass(frozen=True)
class Reading:
    """The variables as they were read, and the tables that they came from."""

    joined: Joined
    outcome: Outcome
    exposure: Exposure
    covariates: Sequence[Variable]
    origins: Sequence[str] | None
    """Each sample's matrix, if there are several."""
    chosen: Sequence[int]
    """The positions of the samples to look at."""

    def among(self, chosen: Sequence[int]) -> "Reading":
        """Look at these samples alone."""
        return replace(self, chosen=chosen)

    @property
    def variables(self) -> list[Variable]:
        """The outcome's, the exposure and the covariates."""
        return [*self.outcome.variables.values(), self.exposure.variable, *self.covariates]

    def is_quantity(self, variable: Variable) -> bool:
        """Tell whether it is used as a number."""
        return any(isinstance(variable.values[at], float) for at in self.chosen)

    def numbers(self, variable: Variable) -> NDArray[np.float64]:
        """The chosen samples' values, with NaN for labels and missing values."""
        return variable.numbers[list(self.chosen)]

    def levels(self, variable: Variable) -> Tally:
        """The chosen samples' labels, if it is a category."""
        values = (variable.values[at] for at in self.chosen)
        labels = Counter(value for value in values if isinstance(value, str))
        return Tally(labels, frozenset(self.joined.ids))
