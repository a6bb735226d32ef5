"""From a methylation matrix, as text or .h5ad, to a store."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from omicsmed._errors import InputError
from omicsmed._threads import usable_cpus
from omicsmed.io.files import sha256_of
from omicsmed.io.matrix.figures import Values
from omicsmed.io.matrix.h5ad import H5adMatrix
from omicsmed.io.matrix.header import read_header
from omicsmed.io.matrix.ids import Ids, check_count, check_ids, pack, unpack
from omicsmed.io.matrix.reading import interpret
from omicsmed.io.matrix.scale import ScaleFinder
from omicsmed.io.matrix.text import MatrixReader, Rows
from omicsmed.io.store.edit import add_tables, join
from omicsmed.io.store.h5ad import is_h5ad, open_h5ad
from omicsmed.io.store.reader import FORMAT_VERSION, is_store
from omicsmed.io.store.writer import StoreWriter, new_store
from omicsmed.io.text.stream import TextStream

__all__ = [
    "FORMAT_VERSION",
    "add_tables",
    "ingest",
    "is_h5ad",
    "is_store",
    "join",
    "read_sample_ids",
]

Progress = Callable[[float], None]

_BLOCKS_AHEAD = 32
# The share of the work that is reading, when the matrix then has to be turned.
_READING = 0.8


@dataclass(frozen=True)
class _Source:
    """What is known of a matrix once its values are written."""

    samples: Ids
    cpgs: Ids
    format: str
    cpgs_in_rows: bool
    sha256: str | None = None
    notes: list[str] = field(default_factory=list)


def read_sample_ids(path: Path) -> list[str]:
    """Return a matrix's sample ids. Only a text file with a sample a line is read to its end."""
    if is_h5ad(path):
        with open_h5ad(path) as file:
            return unpack(H5adMatrix(path, file).samples)
    header = read_header(path)
    if header.cpgs_in_rows:
        return unpack(header.names[header.keep])
    with closing(TextStream(path).lines()) as lines:
        found = list(MatrixReader(path, header).ids(lines))
    ids = [name for _, name in found]
    check_ids(path, pack(path, ids), "sample", lambda at: f"line {found[at][0]:,}")
    return ids


def ingest(
    source: Path,
    target: Path,
    *,
    assay: str = "methylation",
    sha256: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> None:
    """Write the matrix `source` as the store `target`, which appears only when it is whole.

    Parameters
    ----------
    sha256
        The source's checksum, if it is known. Otherwise it is computed.
    threads
        With more than one, decompressing overlaps with parsing and writing.
    progress
        Called with the fraction done.
    """
    report = progress or (lambda _: None)
    finder = ScaleFinder(source, assay)
    from_h5ad = is_h5ad(source)
    if target.exists() and target.samefile(source):
        raise InputError(f"{target} is the matrix itself. Give the store another name.")
    with new_store(target) as writer:
        if from_h5ad:
            found = _copy_h5ad(source, writer, finder, report)
        else:
            overlap = (threads or usable_cpus()) > 1
            found = _copy_text(source, writer, finder, report, sha256 is None, overlap)
        writer.end_values()
        reading = interpret(
            source,
            assay,
            finder,
            writer.figures(),
            found.samples,
            found.cpgs,
            str,
            writer.read_columns,
        )
        if reading.changes_values:
            writer.rewrite(len(reading.cpgs), lambda at: reading.values(writer.read_columns, at))
        provenance = {
            "source": source.name,
            "sha256": sha256 or found.sha256 or sha256_of(source),
            "bytes": source.stat().st_size,
            "format": found.format,
            "rows": "CpGs" if found.cpgs_in_rows else "samples",
        }
        notes = found.notes + reading.notes
        writer.finish(
            found.samples,
            reading.cpgs,
            reading.scale,
            notes,
            provenance,
            assay=assay,
            warnings=reading.warnings,
        )
        if from_h5ad:
            _copy_columns(source, writer, found.cpgs_in_rows)
    report(1.0)


def _copy_text(
    path: Path,
    writer: StoreWriter,
    finder: ScaleFinder,
    report: Progress,
    checksum: bool,
    overlap: bool,
) -> _Source:
    header = read_header(path)
    stream = TextStream(path, checksum=checksum)
    reader = MatrixReader(path, header)
    columns = header.names[header.keep]
    kind = "CpG" if header.cpgs_in_rows else "sample"
    ids, lines = [pack(path, [])], [np.arange(0)]

    def checked(every: Iterator[Rows]) -> Iterator[Values]:
        count = 0
        for rows in every:
            count += len(rows.ids)
            check_count(path, count, kind)
            ids.append(rows.ids)
            lines.append(np.arange(rows.first_line, rows.first_line + len(rows.ids)))
            finder.see(
                rows.values,
                lambda row, at: (
                    f"line {lines[-1][row]:,}, {header.place(header.keep[at])} "
                    f"({columns[at].decode()})"
                ),
            )
            yield rows.values
            report(stream.fraction * (0.99 if header.cpgs_in_rows else _READING))

    with closing(_ahead(stream.blocks()) if overlap else stream.blocks()) as blocks:
        if header.cpgs_in_rows:
            for values in checked(reader.rows(blocks)):
                writer.add_cpgs(values.T)
        else:
            writer.add_samples(checked(reader.rows(blocks)), _turning(report))
    row_ids = np.concatenate(ids)
    check_ids(path, row_ids, kind, lambda at: f"line {np.concatenate(lines)[at]:,}")

    notes = header.notes + reader.notes
    if header.declared_rows and header.declared_rows != len(row_ids):
        notes.append(
            f"{path.name} has {len(row_ids):,} rows, but its description gives "
            f"{header.declared_rows:,}."
        )
    if reader.commented_rows:
        notes.append(
            f"Rows of {path.name} that start with # were left out: {reader.commented_rows}."
        )
    if not (stream.ends_in_newline or stream.compressed or header.is_geo):
        notes.append(
            f"The last line of {path.name} has no line end. Check that the file was not cut off."
        )
    samples, cpgs = (columns, row_ids) if header.cpgs_in_rows else (row_ids, columns)
    form = "GEO series matrix" if header.is_geo else "text"
    return _Source(samples, cpgs, form, header.cpgs_in_rows, stream.sha256, notes)


def _copy_h5ad(path: Path, writer: StoreWriter, finder: ScaleFinder, report: Progress) -> _Source:
    with open_h5ad(path) as file:
        matrix = H5adMatrix(path, file)
        cpgs = matrix.checked_cpgs()
        share = _READING if matrix.by_samples else 0.99

        def checked() -> Iterator[Values]:
            done = 0
            for values, place in matrix.blocks():
                finder.see(values, place)
                yield values
                done += values.size
                report(share * done / (len(cpgs) * len(matrix.samples)))

        if matrix.by_samples:
            writer.add_samples(checked(), _turning(report))
        else:
            for values in checked():
                writer.add_cpgs(values)
        return _Source(matrix.samples, cpgs, "h5ad", matrix.cpgs_in_rows, notes=matrix.notes)


def _copy_columns(path: Path, writer: StoreWriter, swapped: bool) -> None:
    from omicsmed.io.store.frames import read_columns, write_columns

    with open_h5ad(path) as file:
        for side, other in (("obs", "var"), ("var", "obs")):
            write_columns(writer.file[side], read_columns(file[other if swapped else side]))


def _turning(report: Progress) -> Progress:
    return lambda fraction: report(_READING + (0.99 - _READING) * fraction)


def _ahead(blocks: Generator[bytes]) -> Generator[bytes]:
    """Yield the same blocks, which another thread reads in advance."""
    pool = ThreadPoolExecutor(1, "omicsmed-read")
    try:
        coming = deque(pool.submit(next, blocks, b"") for _ in range(_BLOCKS_AHEAD))
        while block := coming.popleft().result():
            coming.append(pool.submit(next, blocks, b""))
            yield block
    finally:
        pool.shutdown(cancel_futures=True)
        blocks.close()
