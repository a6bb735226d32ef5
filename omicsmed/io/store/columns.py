"""The columns of obs and var, in the encodings that both Python's and R's readers take."""

from typing import Any

import h5py
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from omicsmed.io.store.h5ad import INDEX, columns_of, length, mark, write_strings

_NUMBERS = {"integer", "floating", "mixed-integer-float", "boolean"}


def read_columns(table: h5py.Group) -> pd.DataFrame:
    """Read the columns of obs or var, without the ids."""
    columns = {name: _read(element) for name, element in columns_of(table).items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(length(table)))


def _read(element: Any) -> Any:
    """Return one column, in any of the encodings that anndata has used."""
    if isinstance(element, h5py.Dataset):
        if "categories" in element.attrs:  # as anndata 0.7 wrote them
            return pd.Categorical.from_codes(
                element[:], _read(element.file[element.attrs["categories"]])
            )
        return element.asstr()[:] if h5py.check_string_dtype(element.dtype) else element[:]
    if "codes" in element:
        return pd.Categorical.from_codes(
            element["codes"][:], _read(element["categories"]), bool(element.attrs["ordered"])
        )
    return pd.Series(pd.array(_read(element["values"]))).mask(element["mask"][:]).array


def write_columns(table: h5py.Group, frame: pd.DataFrame) -> None:
    """Add a frame's columns to obs or var, in place of any of the same name."""
    order = [str(name) for name in table.attrs["column-order"]]
    taken = {table.attrs[INDEX]}
    for label, column in frame.items():
        # HDF5 takes a slash for a path.
        name = base = str(label).replace("/", "_") if str(label).strip(".") else "unnamed"
        copy = 1
        while name in taken:
            copy += 1
            name = f"{base}_{copy}"
        taken.add(name)
        if name in table:
            del table[name]
        else:
            order.append(name)
        _write(table, name, column)
    # h5py would replace it by renaming a new one, which fails for a large attribute.
    del table.attrs["column-order"]
    table.attrs["column-order"] = np.array(order, h5py.string_dtype())


def _write(table: h5py.Group, name: str, column: pd.Series) -> None:
    """Write one column. A nullable one becomes floats or categories, as R's readers fail on it."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        if infer_dtype(column, skipna=True) in _NUMBERS:
            if column.isna().any():
                values = column.astype("Float64").to_numpy(np.float64, na_value=np.nan)
            else:
                values = np.array(column.tolist())
            mark(table.create_dataset(name, data=values), "array")
            return
        column = column.astype("string").astype("category")
    group = mark(table.create_group(name), "categorical")
    group.attrs["ordered"] = bool(column.cat.ordered)
    mark(group.create_dataset("codes", data=column.cat.codes.to_numpy()), "array")
    categories = column.cat.categories
    if categories.dtype.kind in "iuf":
        mark(group.create_dataset("categories", data=np.array(categories.tolist())), "array")
    else:
        write_strings(group, "categories", [str(label) for label in categories])
