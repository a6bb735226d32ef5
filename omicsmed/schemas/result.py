"""The contents of result.json. Effects are on log survival time, restricted to the horizon."""

import json
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from omicsmed._errors import InputError

FORMAT_VERSION = 1


class _Model(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Interval(_Model):
    """An estimate with its limits at the study's confidence level."""

    estimate: float
    lower: float
    upper: float


class Effect(Interval):
    """A signed effect with a two-sided test."""

    se: float
    p_value: float
    time_ratio: float
    """exp(estimate): the factor by which survival time changes."""


class CpgEffect(Effect):
    """The one-step estimate of the indirect effect through one CpG."""

    cpg: str
    gene: str = ""


class TrainSize(Interval):
    """The stabilized result at one train size."""

    train_size: int
    p_value: float
    best_ordering: int
    """The ordering with the largest estimate / se, counted from 0."""
    best_estimate: float
    best_se: float
    best_lower: float
    best_upper: float
    best_p_two_sided: float


class TopCpg(_Model):
    """One of the CpGs with the strongest evidence. Its estimates are not corrected for that."""

    cpg: str
    gene: str = ""
    effect: float | None
    p_joint: float
    p_holm: float
    fdr: float
    selection_frequency: float
    hazard_ratio: Interval | None
    """Per unit of the CpG's score, from a Cox model with the exposure and the covariates."""


class CpgTests(_Model):
    """A summary of the test of every CpG."""

    n_holm: int
    """CpGs with a Holm-adjusted p-value of at most 0.05."""
    n_fdr: int
    """CpGs with a false discovery rate of at most 0.05."""
    inflation_zeta: float
    inflation_beta: float


class CohortSummary(_Model):
    """How the samples and variables were chosen."""

    n_in_matrix: int
    left_out: dict[str, int]
    """Samples by reason."""
    columns: dict[str, str]
    exposed_levels: list[str]
    unexposed_levels: list[str]
    design_columns: list[str]
    notes: list[str]
    warnings: list[str]


class InputFile(_Model):
    """A file that the analysis read."""

    role: str
    name: str
    sha256: str
    bytes: int


class Result(Interval):
    """One analysis. The headline is the largest absolute indirect effect through any one CpG."""

    format_version: int = FORMAT_VERSION
    title: str
    p_value: float
    """One-sided, for the null that no CpG mediates."""
    confidence: float
    significant: bool
    """Whether the p-value is below (1 - confidence) / 2."""
    conclusion: str
    time_ratio: Interval
    """The headline as a factor on survival time, in either direction."""
    n_samples: int
    n_events: int
    n_exposed: int
    n_cpgs: int
    horizon: float
    """In the unit of the time column."""
    train_sizes: list[TrainSize]
    bonferroni: CpgEffect
    named_cpgs: list[CpgEffect]
    total_effect: Effect
    direct_effect: Effect
    """Of the exposure, with the first of `top_cpgs` held fixed."""
    cpg_tests: CpgTests
    top_cpgs: list[TopCpg]
    cohort: CohortSummary
    dropped_cpgs: dict[str, int]
    """CpGs by reason."""
    scale: str
    """The scale that the matrix came in."""
    warnings: list[str]
    notes: list[str]
    settings: dict[str, Any]
    inputs: list[InputFile]
    versions: dict[str, str]
    fingerprint: str
    """Equal for two runs of one omicsmed version with the same inputs and settings."""

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a result.json, refusing one from a newer format."""
        try:
            fields = json.loads(path.read_bytes())
            if fields["format_version"] <= FORMAT_VERSION:
                return cls.model_validate(fields)
        except (ValidationError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not an omicsmed result. Move it away.") from None
        raise InputError(f"{path} was written by a newer omicsmed. Upgrade to read it.")
