"""Genes and positions of CpGs, from a Xena probeMap, an Illumina manifest or a minfi table."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsmed._errors import InputError
from omicsmed.io.formats.load import recognise
from omicsmed.io.probes import ARRAY_PROBE
from omicsmed.io.tables.probe_lookup import ProbeLookup, has_repeats
from omicsmed.io.tables.workbook import read_sheets
from omicsmed.io.text.cells import is_missing
from omicsmed.io.text.limits import MAX_ANNOTATION_CELLS, in_memory
from omicsmed.io.text.table import Table, read_table

ANNOTATION_COLUMNS = ["gene", "chrom", "position", "island"]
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
_FEW_MATCHED = 0.8
_LAYOUTS = (
    "An annotation is a Xena probeMap, an Illumina manifest or a minfi table, with a column of "
    "probe ids and one of genes or chromosomes."
)


def read_annotation(path: Path) -> pd.DataFrame:
    """Return `gene`, `chrom`, `position` and `island`, indexed by probe id.

    `position` is that of the C on the forward strand, counted from 1, in the file's genome build.
    `attrs["notes"]` says how the file was read.
    """
    with in_memory(path):
        return _annotation(_table(path))


def _table(path: Path) -> Table:
    if recognise(path):
        sheets = read_sheets(path, _known_columns)
        if fitting := [one for one in sheets if _is_header(list(one.frame.columns))]:
            return fitting[0]
        raise InputError(f"{path} has none of the expected column names. {_LAYOUTS}")
    try:
        return read_table(
            path,
            header=_is_header,
            until="[Controls]",
            columns=_known_columns,
            compact=True,
            most_cells=MAX_ANNOTATION_CELLS,
        )
    except InputError as error:
        raise InputError(f"{error.message} {_LAYOUTS}") from None


def _annotation(table: Table) -> pd.DataFrame:
    keys = [_key(name) for name in table.frame.columns]
    ids = _whole(_strings(table, _id_column(table, keys)))
    if ids.null_count == len(ids):
        raise InputError(
            f"{table.path} lists no probes. Check that it was saved or downloaded whole."
        )
    frame = _without_repeats(table, _normalised(table, ids), ids)
    frame.attrs["notes"] = table.notes
    return frame


def annotation_from_frame(var: pd.DataFrame, ids: pa.Array) -> pd.DataFrame | None:
    """Return the `var` of an .h5ad as `read_annotation` would, or None if it is no annotation.

    `ids` names its rows. A position that is not a number is unknown.
    """
    names = [str(name) for name in var.columns]
    if not _has_genes_or_chromosomes(names):
        return None
    cells = {}
    for field, at in _fields(names).items():
        column = var.iloc[:, at]
        if field in ("position", "start", "end"):
            column = pd.to_numeric(column, errors="coerce").replace([np.inf, -np.inf], np.nan)
            text = pa.array(column.astype("float64").round()).cast(pa.int64()).cast(pa.string())
        else:
            codes, levels = pd.factorize(column)
            spelled = [None if is_missing(str(level)) else str(level).strip() for level in levels]
            text = pa.array(spelled, pa.string()).take(pa.array(codes, mask=codes < 0))
        cells[names[at]] = pd.arrays.ArrowExtensionArray(text)
    frame = _normalised(Table(Path("var"), pd.DataFrame(cells), ".", []), ids)
    frame.attrs["notes"] = []
    return frame


def _fields(names: Sequence[str]) -> dict[str, int]:
    """Return the position of the best column for each field but the id."""
    keys = list(map(_key, names))
    return {
        field: keys.index(name)
        for field, known in _FIELDS.items()
        if field != "id" and (name := next((one for one in known if one in keys), None))
    }


def _normalised(table: Table, ids: pa.Array) -> pd.DataFrame:
    found = _fields(table.frame.columns)

    def column(field: str, spell: Callable[[str], str]) -> pd.Categorical:
        if field not in found:
            return pd.Categorical.from_codes(np.zeros(len(ids), np.int8), pd.Index([""], object))
        return _recode(_strings(table, found[field]), spell)

    chrom = column("chrom", chromosome_name)
    unplaced = np.asarray(chrom == "") if "chrom" in found else np.zeros(len(ids), bool)
    island_name = _key(table.frame.columns[found["island"]]) if "island" in found else None
    blank = "OpenSea" if island_name in _BLANK_IS_OPEN_SEA else ""
    island = column("island", lambda text: _ISLANDS.get(_key(text), text) or blank)
    if "island" in found and unplaced.any():
        island = _take_text(island, np.where(unplaced, -1, np.arange(len(ids))))
    position = _positions(table, found)
    position[unplaced] = pd.NA
    return pd.DataFrame(
        {
            "gene": column("gene", _genes),
            "chrom": chrom,
            "position": position,
            "island": island,
        },
        index=id_index(ids).rename("cpg"),
    )


def annotate(cpg_ids: "pa.Array | Sequence[str]", annotation: pd.DataFrame | None) -> pd.DataFrame:
    """Return `gene`, `chrom`, `position` and `island` for these CpGs, in their order.

    A CpG that the annotation lacks has empty text and no position. `attrs["matched"]` counts the
    others, and is None without an annotation.
    """
    ids = (
        cpg_ids
        if isinstance(cpg_ids, pa.Array | pa.ChunkedArray)
        else pa.array(cpg_ids, pa.string())
    )
    known = _empty() if annotation is None else annotation
    rows = ProbeLookup(_whole(_arrow(known.index))).rows(_whole(ids.cast(pa.string())))
    frame = pd.DataFrame(
        {
            "gene": _take_text(known["gene"], rows),
            "chrom": _take_text(known["chrom"], rows),
            "position": known["position"].astype("Int64").array.take(rows, allow_fill=True),
            "island": _take_text(known["island"], rows),
        }
    )
    frame.attrs["matched"] = None if annotation is None else int((rows >= 0).sum())
    return frame


def id_index(ids: pa.Array) -> pd.Index:
    """Index by ids that stay in Arrow. Left to pandas, each would become a Python string."""
    return pd.Index(pd.arrays.ArrowExtensionArray(ids))


def match_warning(annotated: pd.DataFrame) -> str | None:
    """Return a warning if the annotation given to `annotate` knew few of the CpGs."""
    matched = annotated.attrs.get("matched", 0)
    if matched is None:
        return None
    if "matched" not in annotated.attrs or matched > len(annotated):
        matched = int(((annotated["chrom"] != "") | (annotated["gene"] != "")).sum())
    if matched >= _FEW_MATCHED * len(annotated):
        return None
    return (
        f"The annotation lists only {matched:,} of the {len(annotated):,} CpGs, so the others have "
        "no gene or position. Check that it is for the same array (27K, 450K, EPIC or EPIC v2)."
    )


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()) or name


def _known_columns(names: Sequence[str]) -> list[int]:
    return [at for at, name in enumerate(names) if _key(name) in _KNOWN]


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and _has_genes_or_chromosomes(cells)


def _has_genes_or_chromosomes(names: Sequence[str]) -> bool:
    return not set(map(_key, names)).isdisjoint(_FIELDS["gene"] + _FIELDS["chrom"])


def _strings(table: Table, at: int) -> pa.ChunkedArray:
    return _arrow(table.frame.iloc[:, at])


def _arrow(text: "pd.Series | pd.Index") -> pa.ChunkedArray:
    """Without a copy, if it is in Arrow already."""
    cells = pa.array(text.array, pa.string())
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _whole(cells: "pa.Array | pa.ChunkedArray") -> pa.Array:
    if not isinstance(cells, pa.ChunkedArray):
        return cells
    return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()


def _id_column(table: Table, keys: list[str]) -> int:
    """Prefer a column that holds Illumina's probe ids: `ID` and row names may be mere numbers."""
    named = [keys.index(name) for name in _FIELDS["id"] if name in keys]
    for at in named:
        chunks = _strings(table, at).chunks
        if any(pc.match_substring_regex(chunk, ARRAY_PROBE).true_count for chunk in chunks):
            return at
    if named and keys[named[0]]:
        return named[0]
    raise InputError(
        f"{table.path} has no column of probe ids. Name that column id, IlmnID, Name or probeID."
    )


def _recode(column: pa.ChunkedArray, spell: Callable[[str], str]) -> pd.Categorical:
    """Apply `spell` once to each different value."""
    encoded = column.dictionary_encode(null_encoding="encode").combine_chunks()
    spelled = pa.array([spell(text or "") for text in encoded.dictionary.to_pylist()], pa.string())
    levels = spelled.unique().sort()
    codes = pc.index_in(spelled, levels).to_numpy()[encoded.indices.to_numpy()]
    return pd.Categorical.from_codes(codes, pd.Index(levels.to_pylist(), object), validate=False)


def _genes(text: str) -> str:
    if text.isalnum() and text != "NA":
        return text
    names = dict.fromkeys(map(str.strip, text.replace(",", ";").split(";")))
    return ";".join([name for name in names if name not in ("", ".", "NA")])


def chromosome_name(text: str) -> str:
    """Manifests put unmapped probes on chromosome 0, and probeMaps on *."""
    name = re.sub(r"(?i)^chr|\.0$", "", text)
    if name.upper() in ("", "0", "*", "MULTI", "NA"):
        return ""
    return "chr" + {"X": "X", "Y": "Y", "M": "M", "MT": "M", "23": "X", "24": "Y"}.get(
        name.upper(), name
    )


def _positions(table: Table, found: dict[str, int]) -> "pd.arrays.IntegerArray":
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
    unknown = position <= 0
    position[unknown] = 0
    return pd.arrays.IntegerArray(position, unknown)


def _numbers(table: Table, at: int) -> np.ndarray:
    """Read whole numbers, which R may write as 1e+05 and pandas as 100000.0. Missing is -1."""
    numbers = [np.zeros(0, np.int64)]
    for cells in _strings(table, at).chunks:
        try:
            whole = cells.cast(pa.int64())
        except pa.ArrowInvalid:
            grouped = pc.match_substring_regex(cells, _IN_THOUSANDS)
            cells = pc.if_else(grouped, pc.replace_substring_regex(cells, r"\D", ""), cells)
            if table.decimal == ",":
                cells = pc.replace_substring(cells, ",", ".")
            sound = pc.match_substring_regex(cells, _WHOLE_NUMBER).fill_null(True)
            if sound.false_count:
                row = sum(map(len, numbers)) + pc.index(sound, False).as_py()
                raise InputError(
                    f"{table.path}, {table.unit} {table.frame.index[row]:,}: "
                    f"{table.frame.iat[row, at]!r} in the column {table.frame.columns[at]!r} is "
                    "not a position. Write it as a whole number, or empty the cell."
                ) from None
            whole = pc.round(cells.cast(pa.float64())).cast(pa.int64())
        numbers.append(whole.fill_null(-1).to_numpy())
    return np.concatenate(numbers)


def _without_repeats(table: Table, frame: pd.DataFrame, ids: pa.Array) -> pd.DataFrame:
    """Drop rows without an id. A probe on several rows has all their genes, and one place."""
    lines = table.frame.index
    if ids.null_count:
        named = np.asarray(ids.is_valid())
        frame, lines, ids = frame[named], lines[named], ids.drop_null()
    if not has_repeats(ids):
        return frame
    repeated = frame.index.duplicated(keep=False)
    places = frame[repeated].drop(columns="gene").assign(line=lines[repeated]).reset_index()
    places = places.drop_duplicates(["cpg", "chrom", "position", "island"])
    if len(twice := places[places["cpg"].duplicated(keep=False)]):
        cpg = twice["cpg"].iloc[0]
        first, second = twice["line"][twice["cpg"] == cpg].iloc[:2]
        raise InputError(
            f"{table.path}, {table.unit}s {first:,} and {second:,} give {cpg} different places. "
            "Remove the one that is wrong."
        )
    genes = frame["gene"].astype(object)
    merged = genes[repeated].groupby(level=0).agg(lambda each: _genes(";".join(sorted(each))))
    first_rows = ~frame.index.duplicated()
    genes = genes[first_rows]
    genes.loc[merged.index] = merged
    return frame[first_rows].assign(gene=pd.Categorical(genes))


def _empty() -> pd.DataFrame:
    return pd.DataFrame(index=pd.Index([], object), columns=ANNOTATION_COLUMNS)


def _take_text(column: "pd.Series | pd.Categorical", rows: np.ndarray) -> pd.Categorical:
    values = pd.Categorical(column)
    if "" not in values.categories:
        values = values.add_categories("")
    blank = values.categories.get_loc("")
    codes = np.append(values.fillna("").codes, values.codes.dtype.type(blank))[rows]
    used = np.bincount(codes, minlength=len(values.categories)) > 0
    renumbered = (np.cumsum(used) - 1).astype(codes.dtype)
    return pd.Categorical.from_codes(renumbered[codes], values.categories[used], validate=False)
