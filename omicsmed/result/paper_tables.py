"""The tables that a paper prints, which follow from result.json: the leads, and the cohort."""

import pandas as pd

from omicsmed.result.question import Question
from omicsmed.schemas.result import Estimates

# The fields of a `Mediator` that hold an interval, and become three columns each.
_INTERVALS = ("difference", "zeta", "hazard_ratio", "effect", "share")
_OTHER_FIELDS = {
    "beta": "float64",
    "p_joint": "float64",
    "p_holm": "float64",
    "fdr": "float64",
    "fdr_conditional": "float64",
    "held": "boolean",
}


def mediators(record: Estimates) -> pd.DataFrame:
    """Tabulate the leads, the strongest first. The columns are the same for every question."""
    leads = record.mediators

    def field(name: str, dtype: str | None) -> pd.Series:
        return pd.Series([getattr(lead, name) for lead in leads], dtype=dtype)

    columns = {name: field(name, None) for name in ("cpg", "gene", "chrom")}
    columns["position"] = field("position", "Int64")
    for name in _INTERVALS:
        intervals = [getattr(lead, name) for lead in leads]
        headings = {"estimate": name, "lower": f"{name}_lower", "upper": f"{name}_upper"}
        for end, heading in headings.items():
            values = [getattr(interval, end) if interval else None for interval in intervals]
            columns[heading] = pd.Series(values, dtype="float64")
    columns |= {name: field(name, dtype) for name, dtype in _OTHER_FIELDS.items()}
    return pd.DataFrame(columns)


def characteristics(record: Estimates) -> pd.DataFrame:
    """Tabulate the cohort by exposure: counts with shares, and medians with quartiles."""
    question = Question.of(record)
    own_rows = {"Outcome": question.outcome, "Exposure": question.exposure}
    if record.cohort.time_unit:
        own_rows["Follow-up time"] = f"Follow-up time ({question.time_unit})"
    rows = [
        [own_rows.get(name) or question.label(name), *cells]
        for name, cells in record.cohort.table.items()
    ]
    groups = ["all"] if record.n_exposed is None else ["exposed", "unexposed", "all"]
    return pd.DataFrame(rows, columns=["characteristic", *groups])
