"""The files of a result. This one list drives writing, loading, publishing and clearing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from omicsmed.result import paper_tables
from omicsmed.schemas.result import Result

RESULT = "result.json"
REPORT = "report.html"
FIGURES_FOLDER = "figures"
# The table of every CpG, and that of genes which follows from it, are made by `CpgTable`.
CPGS = "cpgs.tsv.gz"
GENES = "genes.tsv"

# The columns of cpgs.tsv.gz that are not floats, with their Arrow types.
CPG_TYPES = {
    "cpg": "string",
    "gene": "string",
    "chrom": "string",
    "position": "int64",
    "island": "string",
    "signal": "string",
    "held": "bool",
}


def _always(record: Result) -> bool:
    return True


@dataclass(frozen=True)
class TableFile:
    """A table that an analysis returns, and the file that keeps it."""

    name: str
    """Its key among a result's tables."""
    path: str
    types: Mapping[str, str] = field(default_factory=dict)
    """The Arrow type of each column that does not hold floats."""
    applies: Callable[[Result], bool] = _always
    """Whether a result has it. A result of an older format may not."""
    index: str | None = None
    """The column that labels the rows in Python."""
    of_record: Callable[[Result], pd.DataFrame] | None = None
    """Makes a table that follows from result.json. Its file is written, and never read."""


TABLES = (
    TableFile(
        "mediators",
        "mediators.tsv",
        applies=lambda record: record.names_leads,
        of_record=paper_tables.mediators,
    ),
    TableFile(
        "characteristics",
        "characteristics.tsv",
        applies=lambda record: bool(record.cohort.table),
        of_record=paper_tables.characteristics,
    ),
    TableFile("selected", "selected_cpgs.tsv", CPG_TYPES),
    TableFile("orderings", "orderings.tsv", {"train_size": "int64", "ordering": "int64"}),
    TableFile(
        "attrition", "attrition.tsv", {"sample": "string", "reason": "string", "detail": "string"}
    ),
    TableFile(
        "factors",
        "factors.tsv",
        {"sample": "string"},
        applies=lambda record: record.factors is not None,
        index="sample",
    ),
    TableFile(
        "regions",
        "regions.tsv",
        CPG_TYPES | {"region": "string"},
        applies=lambda record: record.regions is not None,
    ),
    TableFile(
        "frequencies",
        "figures/selection.tsv",
        CPG_TYPES | {"train_size": "int64"},
        applies=lambda record: record.format_version > 1,
    ),
    TableFile(
        "survival",
        "figures/survival.tsv",
        {"group": "string", "at_risk": "int64", "events": "int64", "censored": "int64"},
        applies=lambda record: record.format_version > 1 and record.is_survival,
    ),
)

# `report.figures` has the function that draws each, and says which results have it.
FIGURES = (
    "survival",
    "orderings",
    "selection",
    "manhattan",
    "qq",
    "factors",
    "forest",
    "paths",
    "region",
)
FIGURE_FORMATS = ("png", "pdf")

# What the folder of every result holds.
ALWAYS = (
    RESULT,
    REPORT,
    CPGS,
    GENES,
    *(table.path for table in TABLES if table.applies is _always),
    FIGURES_FOLDER,
)


def files_of(record: Result) -> list[str]:
    """List the files that this result may have left in its folder."""
    tables = [table.path for table in TABLES if table.applies(record)]
    figures = [f"{FIGURES_FOLDER}/{name}.{kind}" for name in FIGURES for kind in FIGURE_FORMATS]
    return [RESULT, REPORT, CPGS, GENES, *tables, *figures]
