"""What must be known of a sample for it to be analysed."""

from pydantic import BaseModel, ConfigDict, Field


class ClinicalRecord(BaseModel):
    """One sample's outcome, exposure and covariates, after they are read from the tables."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    sample: str = Field(min_length=1)
    """The sample's id in the matrix."""
    time: float = Field(gt=0)
    """Time to the event or to the end of follow-up."""
    event: bool
    """Whether follow-up ended in the event."""
    exposure: bool
    """Whether the patient was exposed."""
    covariates: dict[str, float | str] = {}
    """A number or a category's label for each covariate."""
