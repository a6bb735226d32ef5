"""What the one-step estimator returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OneStepResult:
    """The signed indirect effect through one CpG.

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
