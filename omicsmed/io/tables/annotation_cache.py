"""Parsed annotations, kept in the cache under the checksum of their file.

An entry is a CRC-32 and then an Arrow stream, which loads many times faster than text parses.
"""

import hashlib
import json
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from omicsmed import __version__
from omicsmed._machine import give_back_memory
from omicsmed.io.cache.checksums import checksum, stamp_of
from omicsmed.io.cache.files import atomic_write, cache_entry, keep
from omicsmed.io.tables.annotation import ANNOTATION_COLUMNS, id_index, read_annotation
from omicsmed.io.tables.annotation_columns import strings

_CRC_BYTES = 8  # more than it needs, so that Arrow's buffers after it are aligned
_NOTES = b"notes"


def cached_annotation(path: Path, cache: Path) -> pd.DataFrame:
    """Return what `read_annotation` does, from the cache if it has a sound entry.

    A cache that cannot be read or written costs only time.
    """
    if not path.is_file():  # a pipe can be read only once
        return read_annotation(path)
    stamp = stamp_of(path)
    try:
        # The notes name the file, and another version may read it differently.
        key = json.dumps([__version__, path.name, checksum(path, stamp, cache / "checksums")])
    except OSError:
        return read_annotation(path)
    entry = cache / "annotations" / f"{hashlib.sha256(key.encode()).hexdigest()}.arrows"
    annotation = _load(entry)
    if annotation is None:
        annotation = read_annotation(path)
        with suppress(OSError):
            if stamp_of(path) == stamp:
                _save(annotation, entry)
    give_back_memory()
    return annotation


def _save(annotation: pd.DataFrame, entry: Path) -> None:
    columns = {name: pa.array(annotation[name]) for name in ANNOTATION_COLUMNS}
    notes = {_NOTES: json.dumps(annotation.attrs["notes"])}
    table = pa.table({"cpg": strings(annotation.index), **columns}, metadata=notes)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    content = memoryview(sink.getvalue())
    with (
        cache_entry(entry, "a parsed annotation"),
        atomic_write(entry) as partial,
        partial.open("wb") as file,
    ):
        file.write(zlib.crc32(content).to_bytes(_CRC_BYTES))
        file.write(content)


def _load(entry: Path) -> pd.DataFrame | None:
    """Return the entry's annotation, or None if it is absent or damaged."""
    try:
        keep(entry)
        saved = memoryview(entry.read_bytes())
        crc, content = int.from_bytes(saved[:_CRC_BYTES]), saved[_CRC_BYTES:]
        if crc != zlib.crc32(content):
            return None
        table = pa.ipc.open_stream(pa.py_buffer(content)).read_all()
    except (OSError, pa.ArrowException):
        return None
    # Each column is copied, so that the file's bytes are freed.
    position = np.array(table["position"].fill_null(0))
    fields = {
        "gene": _categories(table["gene"]),
        "chrom": _categories(table["chrom"]),
        "position": pd.arrays.IntegerArray(position, position == 0),
        "island": _categories(table["island"]),
    }
    ids = id_index(pa.concat_arrays(table["cpg"].chunks)).rename("cpg")
    annotation = pd.DataFrame(fields, index=ids, copy=False)
    annotation.attrs["notes"] = json.loads(table.schema.metadata[_NOTES])
    return annotation


def _categories(column: pa.ChunkedArray) -> pd.Categorical:
    coded = column.combine_chunks()
    levels = pd.Index(coded.dictionary.to_numpy(zero_copy_only=False), object)
    return pd.Categorical.from_codes(np.array(coded.indices), levels)
