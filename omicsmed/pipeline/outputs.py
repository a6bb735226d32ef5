"""A result's files: writing its tables, and reading them back."""

from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from omicsmed._errors import InputError
from omicsmed.analysis.cpg_tables import OPTIONAL, CpgTables
from omicsmed.analysis.result import MediationResult, Remarks, Tables
from omicsmed.io.cache.files import atomic_write
from omicsmed.io.tables.tsv import read_tsv, write_tsv
from omicsmed.pipeline.publish import FACTORS, RESULT
from omicsmed.schemas.result import Result

_SELECTION, _SURVIVAL = "figures/selection.tsv", "figures/survival.tsv"
_TEXT = ("cpg", "gene", "chrom", "island", "signal", "sample", "reason", "detail", "group")
_COUNTS = ("train_size", "ordering", "at_risk", "events", "censored")
_TYPES = dict.fromkeys(_TEXT, "string") | dict.fromkeys(_COUNTS, "int64")
_TYPES |= {"position": "int64", "held": "bool"}


def write_tables(result: MediationResult, folder: Path) -> None:
    """Write every table of a result."""
    tables = result._tables
    write_tsv(folder / "cpgs.tsv.gz", tables.cpgs.parts())
    for name, table in {
        "selected_cpgs.tsv": tables.selected,
        "genes.tsv": tables.cpgs.genes,
        "orderings.tsv": tables.orderings,
        "attrition.tsv": tables.attrition,
        FACTORS: None if tables.factors is None else tables.factors.reset_index(),
        _SELECTION: tables.frequencies,
        _SURVIVAL: tables.survival,
    }.items():
        if table is not None:
            write_tsv(folder / name, table)


def write_json(path: Path, model: BaseModel) -> None:
    """Write a model, whole or not at all."""
    with atomic_write(path) as partial:
        partial.write_text(model.model_dump_json(indent=2) + "\n", "utf-8")


def load_result(folder: Path, remarks: Remarks | None = None) -> MediationResult:
    """Read a folder of results, of any released format."""
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder} holds no {RESULT}. Give the folder that a run wrote.")
    record = Result.load(folder / RESULT)

    def table(name: str) -> pd.DataFrame:
        frame = read_tsv(folder / name, _TYPES)
        kinds = {"position": "Int64", "held": "boolean"}
        frame = frame.astype({name: kind for name, kind in kinds.items() if name in frame})
        if "signal" in frame:
            frame["signal"] = frame["signal"].astype(object).mask(frame["signal"] == "")
        return frame

    cpgs, selected = table("cpgs.tsv.gz"), table("selected_cpgs.tsv")
    if len(cpgs) != record.n_cpgs:
        raise InputError(
            f"{folder / 'cpgs.tsv.gz'} has {len(cpgs):,} rows, but {RESULT} counts "
            f"{record.n_cpgs:,}. Restore the file, or run the study again."
        )
    if record.format_version == 1:  # it kept no frequencies at the other train sizes
        shares = ["cpg", "selection_frequency", "frequency_in_best_ordering", "gene"]
        frequencies = selected[shares].assign(train_size=record.train_sizes[0].train_size)
        frequencies = frequencies[["train_size", *shares]]
        selected = selected.assign(**{name: pd.Series(dtype=t) for name, t in OPTIONAL.items()})
    else:
        frequencies = table(_SELECTION)
    has_curves = record.format_version > 1 and record.horizon is not None
    tables = Tables(
        CpgTables.of_frame(cpgs),
        selected,
        table("orderings.tsv"),
        frequencies,
        table("attrition.tsv"),
        table(FACTORS).set_index("sample") if record.factors else None,
        table(_SURVIVAL) if has_curves else None,
    )
    return MediationResult._of(record, tables, remarks or Remarks(record.notes, record.warnings))
