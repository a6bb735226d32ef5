"""The settings of one analysis, from flags, a study file or Python arguments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from omicsmed._errors import InputError, suggest
from omicsmed._limits import MAX_ORDERINGS

Influence = Literal["nonparametric", "linear"]
Transform = Literal["normal-score", "z-score"]

# Settings that take a list, and the singular that their repeatable flag has.
SINGULAR = {"covariates": "covariate", "train_sizes": "train_size", "cpgs": "cpg"}
# Settings that say where and how fast to work, and cannot change a result.
RUNTIME = frozenset({"name", "out", "cache_dir", "offline", "threads", "dask_scheduler"})


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


def _as_labels(value: object) -> object:
    values = _as_list(value)
    if not isinstance(values, list | tuple):
        return values
    return [str(item) if isinstance(item, int | float) else item for item in values]


def _or_singular(plural: str) -> AliasChoices:
    return AliasChoices(plural, SINGULAR[plural])


Names = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]
Labels = Annotated[
    list[str], BeforeValidator(_as_labels, json_schema_input_type=str | float | list[str | float])
]
Sizes = Annotated[
    list[float], BeforeValidator(_as_list, json_schema_input_type=float | list[float])
]


class Method(BaseModel):
    """The estimator's settings."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    orderings: int = Field(default=100, ge=1, le=MAX_ORDERINGS)
    """Number of random orderings of the samples."""
    train_sizes: Sizes = Field(
        default=[0.8], min_length=1, validation_alias=_or_singular("train_sizes")
    )
    """Samples in the first selection: a share if below 1, else a count. The first leads."""
    influence: Influence = "nonparametric"
    """Influence function. "linear" assumes no exposure-mediator interaction."""
    transform: Transform = "normal-score"
    """How each CpG is standardized."""
    max_missing: float = Field(default=0.05, ge=0, lt=1)
    """Largest share of missing values with which a CpG is analysed."""
    horizon_quantile: float = Field(default=0.9, gt=0, le=1)
    """Survival time is restricted to this quantile of the follow-up times."""
    horizon: float | None = Field(default=None, gt=0)
    """A time, in the time column's unit, to use in place of the quantile."""
    confidence: float = Field(default=0.9, gt=0, lt=1)
    """Level of the intervals."""
    seed: int = Field(default=0, ge=0)
    """Seed of the orderings."""

    @field_validator("orderings", "seed", "horizon", "max_missing", mode="before")
    @classmethod
    def _not_a_switch(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("give a number")
        return value

    @field_validator("train_sizes")
    @classmethod
    def _shares_or_counts(cls, sizes: list[float]) -> list[float]:
        if any(size <= 0 or (size >= 1 and size % 1) for size in sizes):
            raise ValueError("give a share between 0 and 1, or a whole number of samples")
        return sizes

    @classmethod
    def checked(cls, settings: Mapping[str, Any], where: str = "") -> Self:
        """Validate `settings`, raising an `InputError` that starts with `where`."""
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            problems = " ".join(cls._explain(problem) for problem in error.errors())
            raise InputError(f"{where}: {problems}" if where else problems) from None

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        reason = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            return f"{reason}."
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            return f"There is no setting {name!r}.{suggest(name, cls.model_fields)}"
        if problem["type"] == "missing":
            return f"The setting {name!r} is required: give --{name} or put it in a study file."
        return f"{name} cannot be {problem['input']!r}: {reason[0].lower()}{reason[1:]}."


class Study(Method):
    """An analysis: its files, its variables and the estimator's settings."""

    name: str | None = None
    """Title of the study in its report."""
    methylation: Annotated[Names, Field(min_length=1)]
    """Methylation matrices or .h5ad files: paths, URLs or Xena dataset ids."""
    clinical: Names = []
    """Clinical tables. May be empty when an .h5ad carries the columns."""
    annotation: str | None = None
    """A probeMap, Illumina manifest or minfi table that names each CpG's genes."""
    exposure: str = Field(min_length=1)
    """Column of the exposure."""
    exposed: Labels = []
    """Values of that column that count as exposed."""
    unexposed: Labels = []
    """Values that count as unexposed. By default, all the others."""
    covariates: Names = Field(default=[], validation_alias=_or_singular("covariates"))
    """Columns to adjust for. "source" is the matrix that a sample came from."""
    categorical: Names = []
    """Covariates to treat as categories although they hold numbers."""
    endpoint: Literal["OS", "DSS", "DFI", "PFI"] = "OS"
    """Survival endpoint whose columns are looked for."""
    time: str | None = None
    """Column of the follow-up time. By default it is found."""
    event: str | None = None
    """Column of the event indicator. By default it is found."""
    id_column: str | None = None
    """Column of the sample or patient ids. By default it is found."""
    samples: Literal["primary", "tumour", "normal", "all"] = "primary"
    """TCGA sample types to analyse. All but "all" keep one sample a patient."""
    drop_sex_chromosomes: bool = False
    """Leave out CpGs on X and Y. Needs an annotation."""
    drop_non_cpg: bool = False
    """Leave out rs (SNP) and ch (non-CpG) probes."""
    exclude: Names = []
    """Files of CpG ids to leave out."""
    cpgs: Names = Field(default=[], validation_alias=_or_singular("cpgs"))
    """CpGs chosen in advance, each of which gets a one-step estimate."""
    out: Path | None = None
    """Folder for the results."""
    cache_dir: Path | None = None
    """Folder for downloads, stores and finished steps."""
    offline: bool = False
    """Use cached downloads only."""
    threads: int | None = Field(default=None, ge=1, le=1024)
    """Threads to use. By default, every CPU that the process may use."""
    dask_scheduler: str | None = None
    """Address of a Dask scheduler whose workers scan the CpGs."""

    @field_validator("samples", "endpoint", mode="before")
    @classmethod
    def _usual_spellings(cls, value: object) -> object:
        spellings = {"tumor": "tumour", "os": "OS", "dss": "DSS", "dfi": "DFI", "pfi": "PFI"}
        return spellings.get(value.lower(), value.lower()) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _categories_are_covariates(self) -> Self:
        if stray := [name for name in self.categorical if name not in self.covariates]:
            raise ValueError(f"{stray[0]!r} is named as categorical, so name it as a covariate too")
        return self
