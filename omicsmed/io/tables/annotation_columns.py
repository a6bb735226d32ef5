"""Which columns of an annotation give each field, and one spelling for what they hold."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsmed._errors import InputError
from omicsmed.io.probes import ARRAY_PROBE
from omicsmed.io.text.table import Table

# The columns that can give each field, best first, in lower case without punctuation.
_FIELDS = {
    "id": (
        "ilmnid",
        "id",
        "probeid",
        "name",
        "probe",
        "cpg",
        "cpgid",
        "targetid",
        "idref",
        "compositeelementref",
        "",
    ),
    "gene": (
        "gene",
        "genes",
        "ucscrefgenename",
        "genesuniq",
        "genesymbol",
        "genename",
        "genenames",
        "symbol",
    ),
    "chrom": ("chrom", "chr", "chromosome", "cpgchrm", "seqnames"),
    "position": ("mapinfo", "pos", "position"),
    "start": ("chromstart", "cpgbeg", "start"),
    "end": ("chromend", "cpgend", "end"),
    "island": (
        "relationtoisland",
        "relationtoucsccpgisland",
        "island",
        "cgiposition",
        "featuretype",
    ),
}
_KNOWN = frozenset(name for names in _FIELDS.values() for name in names)
# Columns that are blank for a CpG that is far from any island.
_BLANK_IS_OPEN_SEA = ("relationtoucsccpgisland", "cgiposition")
_WHOLE_NUMBER = r"^-?(\d{1,12}(\.00?)?|\d(\.\d+)?[eE]\+?0?\d)$"
# A position has no decimals, so these marks are thousands marks. 100.000 might be 100.
_IN_THOUSANDS = r"^\d{1,3}(([,' ]\d{3})+|(\.\d{3}){2,})$"
_ISLANDS = {
    name.lower().replace("_", ""): name
    for name in ("Island", "N_Shore", "S_Shore", "N_Shelf", "S_Shelf", "OpenSea")
}


def known_columns(names: Sequence[str]) -> list[int]:
    """Return the positions of the columns that could give a field."""
    return [at for at, name in enumerate(names) if _key(name) in _KNOWN]


def has_genes_or_chromosomes(names: Sequence[str]) -> bool:
    """Tell whether these are the columns of an annotation."""
    return not set(map(_key, names)).isdisjoint(_FIELDS["gene"] + _FIELDS["chrom"])


def fields(names: Sequence[str]) -> dict[str, int]:
    """Return the position of the best column for each field but the id."""
    keys = list(map(_key, names))
    return {
        field: keys.index(name)
        for field, known in _FIELDS.items()
        if field != "id" and (name := next((one for one in known if one in keys), None))
    }


def id_column(table: Table) -> int:
    """Return the position of the ids, preferring Illumina's, as `ID` may hold mere numbers."""
    keys = list(map(_key, table.frame.columns))
    named = [keys.index(name) for name in _FIELDS["id"] if name in keys]
    for at in named:
        if pc.match_substring_regex(strings(table.frame.iloc[:, at]), ARRAY_PROBE).true_count:
            return at
    if named and keys[named[0]]:
        return named[0]
    raise InputError(
        f"{table.path} has no column of probe ids. Name that column id, IlmnID, Name or probeID."
    )


def strings(text: "pd.Series | pd.Index | pa.Array | pa.ChunkedArray") -> pa.Array:
    """Return text as one Arrow array, without a copy if it is one already."""
    cells = pa.array(text.array, pa.string()) if isinstance(text, pd.Series | pd.Index) else text
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    return cells.cast(pa.string())


def island_speller(column: str) -> Callable[[str], str]:
    """Return how to spell the cells of the column with this name."""
    blank = "OpenSea" if _key(column) in _BLANK_IS_OPEN_SEA else ""
    return lambda text: _ISLANDS.get(_key(text), text) or blank


def gene_names(text: str) -> str:
    """Name each gene once, with semicolons between them."""
    if text.isalnum() and text != "NA":
        return text
    names = dict.fromkeys(map(str.strip, text.replace(",", ";").split(";")))
    return ";".join([name for name in names if name not in ("", ".", "NA")])


def chromosome_name(text: str) -> str:
    """Spell a chromosome as chr1 or chrX, and an unmapped probe's (0 or *) as ""."""
    name = re.sub(r"(?i)^chr|\.0$", "", text)
    if name.upper() in ("", "0", "*", "MULTI", "NA"):
        return ""
    return "chr" + {"X": "X", "Y": "Y", "M": "M", "MT": "M", "23": "X", "24": "Y"}.get(
        name.upper(), name
    )


def positions(table: Table, found: dict[str, int]) -> np.ndarray:
    """Return each row's position, or 0 where it is unknown."""
    if "position" in found:
        position = _numbers(table, found["position"])
    elif "start" in found and "end" in found:
        # A CpG is written as (C - 1, C + 1) counted from 0 or as (C, C + 1) counted from 1.
        start, position = _numbers(table, found["start"]), _numbers(table, found["end"])
        length = position - start
        position -= length > 0
        position[(length < 0) | (length > 2) | (start < 0)] = 0
    else:
        position = np.zeros(len(table.frame), np.int64)
    return position.clip(min=0)


def _numbers(table: Table, at: int) -> np.ndarray:
    """Read whole numbers, which R may write as 1e+05 and pandas as 100000.0. Missing is -1."""
    cells = strings(table.frame.iloc[:, at])
    with suppress(pa.ArrowInvalid):
        return np.array(cells.cast(pa.int64()).fill_null(-1))
    grouped = pc.match_substring_regex(cells, _IN_THOUSANDS)
    cells = pc.if_else(grouped, pc.replace_substring_regex(cells, r"\D", ""), cells)
    if table.decimal == ",":
        cells = pc.replace_substring(cells, ",", ".")
    whole = pc.match_substring_regex(cells, _WHOLE_NUMBER).fill_null(True)
    if whole.false_count:
        row = pc.index(whole, False).as_py()
        raise InputError(
            f"{table.path}, {table.unit} {table.frame.index[row]:,}: {table.frame.iat[row, at]!r} "
            f"in the column {table.frame.columns[at]!r} is not a position. Write it as a whole "
            "number, or empty the cell."
        )
    return np.array(pc.round(cells.cast(pa.float64())).cast(pa.int64()).fill_null(-1))


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()) or name
