"""Every clinical column for every sample, as the obs of a store."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from omicsmed.cohort.ids import match_tables
from omicsmed.cohort.join import CONFLICT, Cell, Column, Joined
from omicsmed.io.text.table import Table


def align_clinical(
    sample_ids: Sequence[str], tables: Sequence[Table], *, id_column: str | None = None
) -> pd.DataFrame:
    """Return the tables' columns with one row for each sample, in the order given.

    A column of numbers is float and any other is categorical. Where rows or tables disagree, the
    cell starts with "[Conflict]" and lists the values, an analysis that uses it stops, and each
    table's own column is added as FILE::COLUMN. A "/" in a name, which HDF5 forbids, becomes "_".
    `attrs["notes"]` says how the rows were matched, where that is not plain.
    """
    ids = list(sample_ids)
    joined = Joined(ids, match_tables(ids, tables, id_column))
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
    return obs


def _values(column: Column) -> "np.ndarray | pd.Categorical":
    claims = column.claims
    numeric = all(len(cells) == 1 and cells[0].number is not None for cells in claims if cells)
    if numeric and not column.typed_as_category:
        return np.array([cells[0].number if cells else np.nan for cells in claims], float)
    texts = [_text(cells) for cells in claims]
    levels = sorted({text for text in texts if text is not None})
    return pd.Categorical(texts, categories=pd.Index(levels, dtype=object))


def _text(cells: Sequence[Cell]) -> str | None:
    if len(cells) > 1:
        return CONFLICT + " but ".join(f"{one.text!r} in {one.table.path.name}" for one in cells)
    return cells[0].text if cells else None
