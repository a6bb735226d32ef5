"""What the estimators return."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from omicsmed._compiled import Ints
from omicsmed.stats.per_cpg import CpgFits


@dataclass(frozen=True)
class OneStepResult:
    """The signed indirect effect through one CpG, on restricted log survival time.

    Attributes
    ----------
    cpg
        Its id, or its column number in a plain array.
    estimate, se
        The one-step estimate on all samples and its standard error.
    lower, upper, p_value
        Two-sided; corrected for the number of CpGs in the Bonferroni estimator.
    """

    cpg: str | int
    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float


@dataclass(frozen=True, eq=False)
class MediationResult:
    """The largest absolute indirect effect through any one CpG, on restricted log survival time.

    Attributes
    ----------
    estimate, lower, upper, p_value
        The stabilized one-step result at the first train size. The p-value is one-sided.
    n_samples, n_events, n_exposed, n_cpgs
        What was analysed.
    horizon
        The time that survival is restricted to.
    dropped_cpgs
        How many CpGs were "excluded", had too many values "missing" or were "constant".
    warnings
        Reasons for caution, in words.
    notes
        From `mediate`: how the event, the exposure and the covariates were encoded.
    orderings
        A row per train size and ordering.
    train_sizes
        A row per train size, with the best ordering's figures as `best_*`.
    selected
        The CpGs selected at the first train size, the most frequent first.
    frequencies
        The selection frequencies at every train size.
    bonferroni
        The Bonferroni-corrected one-step estimate of the CpG that leads on all samples.
    """

    estimate: float
    lower: float
    upper: float
    p_value: float
    n_samples: int
    n_events: int
    n_exposed: int
    n_cpgs: int
    horizon: float
    dropped_cpgs: dict[str, int]
    warnings: list[str]
    orderings: pd.DataFrame = field(repr=False)
    train_sizes: pd.DataFrame = field(repr=False)
    selected: pd.DataFrame = field(repr=False)
    frequencies: pd.DataFrame = field(repr=False)
    bonferroni: OneStepResult = field(repr=False)
    _choices: Ints = field(repr=False)  # the column selected, by ordering and growing prefix
    _fits: CpgFits = field(repr=False)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def cpgs(self) -> pd.DataFrame:
        """Every analysed CpG's paths and joint-significance test, the strongest evidence first."""
        return self._fits.tests().rows(slice(None))
