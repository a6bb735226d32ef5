"""The CpGs chosen in advance are found with or without EPIC v2's suffix."""

import pandas as pd
import pyarrow as pa
import pytest

from omicsmed._errors import InputError
from omicsmed.analysis.filters import absent_named, named_columns
from omicsmed.io.tables.annotation import id_index

IDS = ["cg00000001_TC21", "cg00000002", "cg00000003_TC22", "cg00000003_TC21"]


@pytest.fixture(params=["arrow", "default", "object"])
def labels(request):
    if request.param == "arrow":
        return id_index(pa.array(IDS))
    return pd.Index(IDS, dtype=object if request.param == "object" else None)


@pytest.mark.parametrize(
    ("entries", "columns"),
    [
        (["cg00000001"], [0]),
        (["cg00000002_BC11"], [1]),
        (["cg00000003"], [3]),
        (["cg00000003_TC22"], [2]),
        (["cg00000002_BC11, cg00000001"], [1, 0]),
        (["cg00000001", "cg00000001_TC21"], [0]),
    ],
)
def test_a_probe_is_found_whichever_side_has_the_suffix(entries, columns, labels):
    assert named_columns(entries, labels) == columns
    assert absent_named(entries, labels) == []


@pytest.mark.parametrize("entry", ["cg00000009_TC21", "cg00000001 cg00000002"])
def test_what_is_no_probe_of_the_matrix_is_named_as_given(entry, labels):
    assert named_columns([entry, "cg00000001"], labels) == [0]
    (warning,) = absent_named([entry, "cg00000001"], labels)
    assert warning.endswith(f": {entry!r}.")
    with pytest.raises(InputError, match=entry):
        named_columns([entry], labels)
