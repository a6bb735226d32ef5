"""R's data frames, matrices and vectors, from .rds and .RData files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject, RObjectType

from omicsmed._errors import InputError
from omicsmed.io.formats.frame import Frame, numbered, part_of
from omicsmed.io.formats.r_objects import pairs, parse, strings
from omicsmed.io.formats.value_labels import labels_note, with_labels
from omicsmed.io.text.cells import clean, looks_numeric
from omicsmed.io.text.layout import Choice

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_SECONDS_A_DAY = 86_400

_Columns = list[tuple[str, RObject, Any]]
"""Each column's name, the object that it comes from and its values."""


def read_r(path: Path, most_cells: int, columns: Choice) -> list[Frame]:
    """Read each data frame and matrix, also those in a list. Failing those, read the vectors."""
    objects = _unlisted(parse(path, most_cells))
    found = {name: table for name, one in objects.items() if (table := _table(one))}
    found = found or {name: table for name, one in objects.items() if (table := _vector(one))}
    if not found:
        classes = [name for one in objects.values() for name in _classes(one)[:1]]
        raise InputError(
            f"{path} holds no data frame, and no matrix with row or column names"
            f"{f', but an object of class {classes[0]}' if classes else ''}. In R, take the table "
            "out, as with getBeta(x), assay(x) or as.data.frame(colData(x)), and save that with "
            "saveRDS."
        )
    return [_frame(part_of(path, name, len(found)), one, columns) for name, one in found.items()]


def _classes(node: RObject) -> list[str | None]:
    return strings(pairs(node.attributes).get("class"))


def _names(node: RObject) -> list[str | None]:
    return strings(pairs(node.attributes).get("names"))


def _unlisted(objects: dict[str, RObject]) -> dict[str, RObject]:
    """Put the elements of each plain list in its place. R's hidden objects are left out."""
    found = {}
    for name, node in objects.items():
        if node.info.type == RObjectType.VEC and not _classes(node):
            own = _names(node) or [None] * len(node.value)
            for at, (key, item) in enumerate(zip(own, node.value, strict=True), 1):
                label = f"{name}${key or at}".removeprefix("$")
                found[f"{label} {at}" if label in found else label] = item
        elif not name.startswith("."):
            found[name] = node
    return found


def _table(node: RObject) -> _Columns:
    attributes = pairs(node.attributes)
    if node.info.type == RObjectType.VEC and "data.frame" in _classes(node):
        rows = strings(attributes.get("row.names"))
        columns = [
            column
            for name, one in zip(_names(node), node.value, strict=True)
            for column in _columns(name or "", one)
        ]
        numbers = attributes["row.names"].value
        # Row names that are numbers may be ids. Automatic ones are saved as NA and a count.
        if not rows and not np.ma.is_masked(numbers):
            rows = list(map(str, numbers))
    elif "dimnames" in attributes and len(attributes["dim"].value) == 2:
        rows, columns = strings(attributes["dimnames"].value[0]), _columns("", node)
    else:
        return []
    return _with_row_names(rows, columns)


def _vector(node: RObject) -> _Columns:
    if "dim" in pairs(node.attributes):
        return []
    return _with_row_names(_names(node), _columns("x", node))


def _with_row_names(rows: list[str | None], columns: _Columns) -> _Columns:
    return [("", None, np.array(rows, object)), *columns] if rows and columns else columns


def _columns(name: str, node: RObject) -> _Columns:
    """A vector is one column. A matrix, such as a Surv object in a data frame, is several."""
    if node.info.type not in _VECTORS:
        return []
    attributes = pairs(node.attributes)
    values = _values(node)
    shape = attributes["dim"].value if "dim" in attributes else [len(values)]
    if len(shape) == 1 or (name and shape[1] == 1):
        return [(name, node, values)]
    if len(shape) > 2:
        return []
    height, width = map(int, shape)
    own = strings(attributes["dimnames"].value[1]) if "dimnames" in attributes else []
    labels = [label or "" for label in own] or [f"V{at + 1}" for at in range(width)]
    return [
        (f"{name}.{label}" if name else label, node, values[at * height : (at + 1) * height])
        for at, label in enumerate(labels)
    ]


def _values(node: RObject) -> Any:
    attributes, classes = pairs(node.attributes), _classes(node)
    if node.info.type == RObjectType.STR:
        return np.array(strings(node), object)
    values, absent = np.ma.getdata(node.value), np.ma.getmask(node.value)
    if "factor" in classes:
        levels = np.array([None, *strings(attributes["levels"])], object)
        return levels[np.where(absent, 0, values)]
    if "integer64" in classes:
        values = values.view(np.int64)
        absent = values == np.iinfo(np.int64).min
    if values.dtype == bool or "integer64" in classes:
        return np.where(absent, np.array(None), values.astype(object))
    if absent.any():
        values = np.where(absent, np.nan, values)
    if "Date" in classes:
        return _dates(values * float(_SECONDS_A_DAY), "UTC")
    if "POSIXct" in classes:
        return _dates(values, next(iter(strings(attributes.get("tzone"))), None))
    return values


def _dates(seconds: Any, zone: str | None) -> Any:
    times = pd.to_datetime(np.where(np.isfinite(seconds), seconds, np.nan), unit="s", utc=True)
    if zone:
        return times.tz_convert(zone).array
    # With no zone saved, a summer and a winter time of day are midnight in the author's zone.
    midnights = len(set(times.dropna().time)) <= 2
    return (times.round("D") if midnights else times).array


def _frame(path: Path, table: _Columns, columns: Choice) -> Frame:
    names, values, labelled, categories = [], [], [], set()
    for at in columns([clean(name) for name, _, _ in table]):
        name, node, column = table[at]
        names.append(name := clean(name))
        attributes = pairs(node and node.attributes)
        levels = strings(attributes.get("levels"))
        if levels and all(looks_numeric(level or "") for level in levels):
            categories.add(name)
        # The package haven keeps the labels and missing values of SPSS, Stata and SAS like this.
        if codes := attributes.get("na_values"):
            column = pd.Series(column).mask(pd.Series(column).isin(_values(codes))).array
        if ends := attributes.get("na_range"):
            column = pd.Series(column).mask(pd.Series(column).between(*ends.value)).array
        if (codes := attributes.get("labels")) and _names(codes):
            labels = dict(zip(_values(codes), map(str, _names(codes)), strict=True))
            if (with_them := with_labels(pd.Series(column), labels)) is not None:
                column = with_them.array
                labelled.append(name)
        values.append(column)
    notes = labels_note(path, labelled)
    return Frame(path, numbered(values, names), notes=notes, categories=frozenset(categories))
