"""Result tables that are safe to open in a spreadsheet."""

from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from isal import igzip
from pyarrow import csv

from omicsmed._errors import InputError
from omicsmed.io.cache.files import atomic_write

_PARTS_AT_ONCE = 2
_NEEDS_CARE = np.isin(np.arange(256), [*range(32), 127, *b'"=+@-'])  # by byte


def write_tsv(path: Path, parts: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write a table, or its consecutive parts, gzipped if the name ends in .gz."""
    with atomic_write(path) as partial, partial.open("wb") as file:
        packed = igzip.IGzipFile("", "wb", 1, file, mtime=0) if path.suffix == ".gz" else file
        with packed as sink, ThreadPoolExecutor(_PARTS_AT_ONCE) as pool:
            pending: deque[Future[pa.Buffer]] = deque()
            for number, part in enumerate([parts] if isinstance(parts, pd.DataFrame) else parts):
                if number == 0:
                    sink.write(("\t".join(part.columns) + "\n").encode())
                if len(pending) == _PARTS_AT_ONCE:
                    sink.write(memoryview(pending.popleft().result()))
                pending.append(pool.submit(_lines, part))
            for lines in pending:
                sink.write(memoryview(lines.result()))


def _lines(frame: pd.DataFrame) -> pa.Buffer:
    table, quoted = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1), False
    for at, name in enumerate(table.column_names):
        if not pd.api.types.is_numeric_dtype(frame[name]):
            text = table[name].cast(pa.string()).combine_chunks()
            if _NEEDS_CARE[np.frombuffer(text.buffers()[2] or b"", np.uint8)].any():
                text = _defused(text)
                quoted |= bool(pc.any(pc.match_substring(text, '"')).as_py())
            table = table.set_column(at, name, text)
    style, buffer = "needed" if quoted else "none", pa.BufferOutputStream()
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style=style)
    csv.write_csv(table, buffer, options)
    return buffer.getvalue()


def _defused(text: pa.Array) -> pa.Array:
    """Put an apostrophe before what would start a formula, also where ";" splits cells."""
    text = pc.replace_substring_regex(text, r"[\x00-\x1f\x7f]", " ")
    return pc.replace_substring_regex(text, r"(^|;)( *[=+@-])", r"\1'\2")


def read_tsv(path: Path, types: Mapping[str, str]) -> pd.DataFrame:
    """Read a table that `write_tsv` wrote. Columns that `types` does not name hold floats."""
    try:
        with pa.input_stream(path) as stream:
            names = stream.read(2**16).partition(b"\n")[0].decode().rstrip("\r").split("\t")
        kinds = {name: pa.type_for_alias(types.get(name, "float64")) for name in names}
        options = csv.ParseOptions(delimiter="\t"), csv.ConvertOptions(column_types=kinds)
        table = csv.read_csv(path, None, *options)
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Restore it, or run the study again.") from None
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not as omicsmed wrote it ({error}). Restore it.") from None
    for at, name in enumerate(table.column_names):
        if pa.types.is_string(table[name].type):
            plain = pc.replace_substring_regex(table[name], r"(^|;)'( *[=+@-])", r"\1\2")
            table = table.set_column(at, name, plain)
    return table.to_pandas()
