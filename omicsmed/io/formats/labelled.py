"""SPSS, Stata and SAS tables, through ReadStat, with their value labels."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from omicsmed.io.formats.frame import Frame, numbered, plain_file
from omicsmed.io.formats.value_labels import labels_note, with_labels
from omicsmed.io.text.layout import Choice
from omicsmed.io.text.limits import check_limit


def read_spss(path: Path, most_cells: int, columns: Choice) -> list[Frame]:
    """Read a .sav or .zsav file."""
    with plain_file(path) as plain:
        return [_read(path, plain, pyreadstat.read_sav, most_cells, columns)]


def read_stata(path: Path, most_cells: int, columns: Choice) -> list[Frame]:
    """Read a .dta file."""
    with plain_file(path) as plain:
        return [_read(path, plain, pyreadstat.read_dta, most_cells, columns)]


def read_sas(path: Path, most_cells: int, columns: Choice) -> list[Frame]:
    """Read a .sas7bdat or transport file. Its labels are in a catalog beside it, if anywhere."""
    with plain_file(path) as plain:
        with plain.open("rb") as file:
            read = pyreadstat.read_xport if file.read(6) == b"HEADER" else pyreadstat.read_sas7bdat
        beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        return [
            _read(path, plain, read, most_cells, columns, next(filter(Path.exists, beside), None))
        ]


def _read(
    path: Path,
    plain: Path,
    read: Callable[..., Any],
    most_cells: int,
    columns: Choice,
    catalog: Path | None = None,
) -> Frame:
    _, about = read(str(plain), metadataonly=True)
    names = [about.column_names[at] for at in columns(about.column_names)]
    check_limit(path, (about.number_rows or 0) * len(names), most_cells, "cells")
    # Not every file states its number of rows. The missing values that it defines come as NaN.
    most_rows = most_cells // max(1, len(names))
    data, about = read(
        str(plain),
        usecols=names if len(names) < about.number_columns else None,
        row_limit=0 if about.number_rows else most_rows + 1,
    )
    check_limit(path, data.size, most_cells, "cells")
    labels = about.variable_value_labels
    if catalog:
        formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
        labels = {name: formats.get(own, {}) for name, own in about.variable_to_label.items()}

    values, labelled = [], []
    for name in data.columns:
        column = data[name]
        if about.readstat_variable_types[name] == "float" and column.dtype == np.float64:
            column = column.astype(np.float32)
        if (with_them := with_labels(column, labels.get(name, {}))) is not None:
            column = with_them
            labelled.append(name)
        values.append(column.array)
    notes = labels_note(path, labelled, catalog)
    return Frame(path, numbered(values, list(data.columns)), notes=notes)
