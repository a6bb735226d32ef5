"""Clinical tables with a column for each patient, as Firehose writes them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from omicsmed.io.probes import is_probe
from omicsmed.io.text.cells import is_missing, looks_numeric
from omicsmed.io.text.table import Table

_SAMPLE = re.compile(r"(TCGA|TARGET)[-._]\w\w[-._]\w{4}|GSM\d|X?\d{9,}_R\d\dC\d\d", re.IGNORECASE)
# In Firehose's full table the ids are one row among thousands.
_ROW_OF_BARCODES = "patient.bcr_patient_barcode"
_FEWEST_PLAIN_IDS = 10
# A variable's cells are numbers, or are words, in more than this share.
_ONE_KIND = 0.9


def with_samples_in_rows(table: Table) -> Table:
    """Transpose a table whose first column names the variables."""
    frame = table.frame
    variables = [not is_probe(name or "") for name in frame.iloc[:, 0].to_numpy()]
    frame = frame if all(variables) else frame[variables]
    if frame.empty or not _has_samples_in_columns(frame):
        return table
    names = [
        (name or "").removeprefix("patient.") for name in (frame.columns[0], *frame.iloc[:, 0])
    ]
    top = [None if is_missing(cell) else cell for cell in frame.columns[1:]]
    values = np.column_stack([np.array(top, object), frame.to_numpy()[:, 1:].T])
    transposed = pd.DataFrame(values, pd.RangeIndex(2, len(top) + 2), names, dtype=object)
    note = f"{table.path.name} has a column for each patient or sample, and was transposed."
    return replace(
        table,
        frame=transposed,
        unit="column",
        categories=frozenset(),
        in_days=frozenset(),
        notes=[*table.notes, note],
    )


def _has_samples_in_columns(frame: pd.DataFrame) -> bool:
    """Tell whether the header holds sample ids, and the first column the names of variables."""
    top, side = list(frame.columns[1:]), list(frame.iloc[:, 0].dropna())
    if _ROW_OF_BARCODES in side:
        return True
    if any(map(_SAMPLE.match, side)):
        return False
    if sum(bool(_SAMPLE.match(name)) for name in top) > len(top) / 2:
        return True
    # Other ids show only by their digits, over rows that each hold either numbers or words.
    if len(top) < max(_FEWEST_PLAIN_IDS, len(frame)) or not all(
        re.search(r"\d", one) for one in top
    ):
        return False
    if sum(bool(re.search(r"\d", name)) for name in side) > len(side) / 2:
        return False
    rows = (list(filter(None, row)) for row in frame.to_numpy()[:, 1:])
    shares = [np.mean(list(map(looks_numeric, row))) for row in rows if row]
    return len(shares) > 1 and all(max(share, 1 - share) > _ONE_KIND for share in shares)
