"""Writing a store from blocks of CpGs or of samples, in bounded memory."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from omicsmed import __version__
from omicsmed.io.files import written_aside
from omicsmed.io.h5ad import mark, write_index
from omicsmed.io.matrix_ids import Ids
from omicsmed.io.matrix_scale import Values
from omicsmed.io.store import FORMAT_VERSION, RECORD, SEAL

# Values held at once where a matrix has to be turned or gathered.
PANEL_CELLS = 2**24

_CHUNK_CPGS = 256
_CHUNK_CELLS = 2**20
_FLUSH_BYTES = 2**25


@contextmanager
def writing(path: Path, mode: str) -> Iterator[h5py.File]:
    """Open an HDF5 file to write, so that a full disk ends in one `OSError`."""
    file = h5py.File(path, mode, locking=False, rdcc_nbytes=0)
    try:
        yield file
    except BaseException:
        with suppress(OSError, RuntimeError):
            file.close()
        raise
    try:
        file.close()
    except RuntimeError as error:
        raise OSError(f"{path} could not be written: {error}") from None


@contextmanager
def new_store(target: Path) -> Iterator["StoreWriter"]:
    """Yield a writer whose file becomes `target` if the block succeeds."""
    with written_aside(target) as partial, writing(partial, "w") as file:
        yield StoreWriter(file)


class StoreWriter:
    """Call `add_cpgs` or `add_samples`, then `end_values`, `convert` if need be, and `finish`."""

    def __init__(self, file: h5py.File) -> None:
        self.file = mark(file, "anndata")
        self._x: Any = None
        self._chunk = np.empty((0, 0), "<f4")
        self._filled = self._written = self._flushed = 0

    def add_cpgs(self, values: Values) -> None:
        """Append a block of all samples x some CpGs."""
        if self._x is None:
            samples = len(values)
            size = min(_CHUNK_CPGS, 1 << (_CHUNK_CELLS // samples).bit_length() - 1)
            self._chunk = np.empty((samples, size), "<f4")
            self._x = self.file.create_dataset(
                "X", (samples, 0), "<f4", chunks=(samples, size), maxshape=(samples, None)
            )
        size = self._chunk.shape[1]
        while values.shape[1]:
            part, values = values[:, : size - self._filled], values[:, size - self._filled :]
            self._chunk[:, self._filled : self._filled + part.shape[1]] = part
            self._filled += part.shape[1]
            if self._filled == size:
                self._write_chunk()

    def add_samples(self, blocks: Iterator[Values], progress: Callable[[float], None]) -> None:
        """Write the whole matrix from blocks of some samples x all CpGs, through a scratch file."""
        with tempfile.TemporaryFile(dir=Path(self.file.filename).parent) as scratch:
            samples = cpgs = 0
            for block in blocks:
                scratch.write(np.ascontiguousarray(block).data)
                samples, cpgs = samples + len(block), block.shape[1]
            step = max(1, PANEL_CELLS // max(1, samples))
            for start in range(0, cpgs, step):
                panel = np.empty((samples, min(step, cpgs - start)), np.float32)
                for sample, row in enumerate(panel):
                    scratch.seek(4 * (sample * cpgs + start))
                    scratch.readinto(row.data)
                self.add_cpgs(panel)
                progress((start + panel.shape[1]) / cpgs)

    def end_values(self) -> None:
        """Write the last, partly filled chunk."""
        if self._filled:
            self._chunk[:, self._filled :] = np.nan
            self._write_chunk()

    def convert(self, function: Callable[[Values], Values]) -> None:
        """Replace each chunk by `function` of it."""
        for start in range(0, self._written, self._chunk.shape[1]):
            _, raw = self._x.id.read_direct_chunk((0, start))
            chunk = function(np.frombuffer(raw, "<f4").reshape(self._chunk.shape))
            self._x.id.write_direct_chunk((0, start), np.ascontiguousarray(chunk, "<f4").data)

    def finish(
        self,
        samples: Ids,
        cpgs: Ids,
        scale: str,
        notes: Sequence[str],
        provenance: Mapping[str, Any],
    ) -> None:
        """Write the ids and the record of where the values came from."""
        assert self._x.shape == (len(samples), len(cpgs))
        mark(self._x, "array").attrs[SEAL] = FORMAT_VERSION
        write_index(self.file, "obs", samples)
        write_index(self.file, "var", cpgs)
        for name in ("layers", "obsm", "obsp", "varm", "varp", "uns", RECORD):
            mark(self.file.create_group(name), "dict")
        record = self.file[RECORD]
        mark(record.create_dataset("format_version", data=FORMAT_VERSION), "numeric-scalar")
        for name, text in (
            ("scale", scale),
            ("notes", json.dumps(list(notes))),
            ("provenance", json.dumps({**provenance, "omicsmed": __version__})),
        ):
            mark(record.create_dataset(name, data=text), "string")

    def _write_chunk(self) -> None:
        self._x.id.set_extent((len(self._chunk), self._written + self._filled))
        self._x.id.write_direct_chunk((0, self._written), self._chunk.data)
        self._written += self._filled
        self._filled = 0
        # Asking for these pages to be dropped starts their way to the disk, so that the flush at
        # the end has little left to wait for.
        size = 4 * len(self._chunk) * self._written
        if size - self._flushed > _FLUSH_BYTES and hasattr(os, "posix_fadvise"):
            descriptor = self.file.id.get_vfd_handle()
            os.posix_fadvise(
                descriptor, self._flushed, size - self._flushed, os.POSIX_FADV_DONTNEED
            )
            self._flushed = size
