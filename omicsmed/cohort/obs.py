"""Every clinical column for every sample, as the obs of a store."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from omicsmed.cohort.columns import CONFLICT, Cell, ClinicalColumn, read_cell
from omicsmed.cohort.headers import AGE, GENERAL, endpoint_of
from omicsmed.cohort.joined import Joined
from omicsmed.cohort.matching import match_tables, primary_diagnoses
from omicsmed.cohort.units import unit_jump
from omicsmed.io.text.table import Table


def align_clinical(
    sample_ids: Sequence[str], tables: Sequence[Table], *, id_column: str | None = None
) -> pd.DataFrame:
    """Return the tables' columns with one row for each sample, in the order given.

    A column of numbers is float and any other is categorical. Where rows or tables disagree, the
    cell starts with "[Conflict]" and lists the values, an analysis that uses it stops, and each
    table's own column is added as FILE::COLUMN. A "/" in a name, which HDF5 forbids, becomes "_".
    `attrs["notes"]` says how the rows were matched, where that is not plain, and which seem to be
    in different units.
    """
    ids = list(sample_ids)
    joined = Joined(ids, list(map(primary_diagnoses, match_tables(ids, tables, id_column))))
    columns = {column.name: column for column in joined.columns}
    for column in joined.columns:
        files = {match.table.path.name for match, _ in column.parts}
        if len(files) > 1 and any(len(cells) > 1 for cells in column.claims):
            for name in sorted(f"{file}::{column.name}" for file in files):
                columns[name] = joined.find(name) or column
    values = {}
    for name, column in columns.items():
        safe = name.replace("/", "_")
        # anndata keeps "_index" for itself.
        while safe in values or safe in ("_index", ".") or (safe != name and safe in columns):
            safe += "_"
        values[safe] = _values(column)
    obs = pd.DataFrame(values, index=pd.Index(ids, dtype=object))
    obs.attrs["notes"] = [one for match in joined.matches for one in match.notes + match.warnings]
    obs.attrs["notes"] += filter(None, map(_pooled_units, joined.columns))
    return obs


def _pooled_units(column: ClinicalColumn) -> str | None:
    """Compare the tables' times or ages, as a store will not show which table each came from."""
    name = column.plain
    if len(column.parts) > 1 and (
        endpoint_of(name) or GENERAL["time"].fullmatch(name) or AGE.fullmatch(name)
    ):
        return unit_jump(column.name, column.any_numbers, column.tables)
    return None


def _values(column: ClinicalColumn) -> "np.ndarray | pd.Categorical":
    """Type the column. With one row a sample nothing can disagree, so each text is read once."""
    match, at = column.parts[0]
    rows = match.only_rows
    if rows is None or len(column.parts) > 1:
        read = [_read(cells) for cells in column.claims]
        codes = np.arange(len(read))
    else:
        codes, distinct = pd.factorize(np.append(match.cells[:, at], [None])[rows])
        cells = (read_cell(text, match.table.decimal) for text in distinct)
        # A missing value has the code -1, and so takes the last.
        read = [*((text, number) for text, _, number in cells), (None, None)]
    texts, numbers = zip(*read, strict=True)
    if texts.count(None) == numbers.count(None) and not column.typed_as_category:
        return np.array(numbers, float)[codes]
    levels = pd.Index(sorted(set(texts) - {None}), dtype=object)
    return pd.Categorical(texts, categories=levels)[codes]


def _read(cells: Sequence[Cell]) -> tuple[str | None, float | None]:
    if len(cells) > 1:
        each = (f"{one.text!r} in {one.table.path.name}" for one in cells)
        return CONFLICT + " but ".join(each), None
    return (cells[0].text, cells[0].number) if cells else (None, None)
