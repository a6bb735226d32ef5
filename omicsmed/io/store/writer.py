"""Writing a store from blocks of CpGs or of samples, in bounded memory."""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from omicsmed import __version__
from omicsmed.io.cache.files import atomic_write
from omicsmed.io.matrix.ids import Ids
from omicsmed.io.matrix.replicates import Positions
from omicsmed.io.matrix.sample_qc import SampleQc, Values
from omicsmed.io.store.disk import Disk, writing
from omicsmed.io.store.h5ad import mark, write_index
from omicsmed.io.store.reader import FORMAT_VERSION, RECORD, SEAL, gather, spot_check

# Values held at once where a matrix has to be transposed or gathered.
PANEL_CELLS = 2**24

_CHUNK_CPGS = 256
_CHUNK_CELLS = 2**20


@contextmanager
def new_store(target: Path) -> Iterator["StoreWriter"]:
    """Yield a writer whose file becomes `target` if the block succeeds."""
    with atomic_write(target) as partial, writing(partial, new=True) as (file, disk):
        yield StoreWriter(file, disk, target.parent)


class StoreWriter:
    """Call `add_cpgs` or `add_samples`, then `end_values`, `rewrite` if need be, and `finish`."""

    def __init__(self, file: h5py.File, disk: Disk, scratch: Path) -> None:
        self.file = mark(file, "anndata")
        self._disk = disk
        self._scratch = scratch
        self._x: Any = None
        self._chunk = np.empty((0, 0), "<f4")
        self._filled = self._written = self._width = 0

    def add_cpgs(self, values: Values) -> None:
        """Append a block of all samples x some CpGs."""
        if self._x is None:
            # Numba is slow to load, and reading a header does not need it.
            from omicsmed.io.matrix.running_qc import RunningQc

            samples = len(values)
            self._qc = RunningQc(samples)
            largest_power_of_two = 2 ** ((_CHUNK_CELLS // samples).bit_length() - 1)
            size = min(_CHUNK_CPGS, largest_power_of_two)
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
        with tempfile.TemporaryFile(dir=self._scratch) as scratch:
            samples = cpgs = 0
            for block in blocks:
                scratch.write(np.ascontiguousarray(block).data)
                samples, cpgs = samples + len(block), block.shape[1]
            step = max(1, PANEL_CELLS // max(1, samples))
            for start in range(0, cpgs, step):
                panel = np.empty((samples, min(step, cpgs - start)), np.float32)
                for sample, row in enumerate(panel):
                    scratch.seek(panel.itemsize * (sample * cpgs + start))
                    scratch.readinto(row.data)
                self.add_cpgs(panel)
                progress((start + panel.shape[1]) / cpgs)

    def end_values(self) -> None:
        """Write the last, partly filled chunk."""
        if self._filled:
            self._chunk[:, self._filled :] = np.nan
            self._write_chunk()

    def sample_qc(self) -> SampleQc:
        """Return the sample QC of the values as they now stand."""
        return self._qc.sample_qc()

    def read_columns(self, indices: Positions) -> Values:
        """Return all samples x the CpGs written at `indices`."""
        samples, size = self._chunk.shape

        def chunk(number: int) -> Values:
            _, raw = self._x.id.read_direct_chunk((0, number * size))
            return np.frombuffer(raw, "<f4").reshape(samples, size)

        return gather(chunk, (samples, size), indices)

    def rewrite(self, count: int, values: Callable[[Positions], Values]) -> None:
        """Replace the matrix by `count` CpGs. To make one, `values` may read it and later ones."""
        samples, size = self._chunk.shape
        self._qc, self._written = type(self._qc)(samples), 0
        for start in range(0, count, size):
            self.add_cpgs(values(np.arange(start, min(start + size, count))))
        self.end_values()
        self._x.resize(count, axis=1)

    def finish(
        self,
        samples: Ids,
        cpgs: Ids,
        scale: str,
        notes: Sequence[str],
        provenance: Mapping[str, Any],
        *,
        assay: str = "methylation",
        warnings: Sequence[str] = (),
    ) -> None:
        """Write the ids and the record of where the values came from."""
        assert self._x.shape == (len(samples), len(cpgs))
        version = 1 if assay == "methylation" else FORMAT_VERSION
        mark(self._x, "array").attrs[SEAL] = version
        write_index(self.file, "obs", samples)
        write_index(self.file, "var", cpgs)
        for name in ("layers", "obsm", "obsp", "varm", "varp", "uns", RECORD):
            mark(self.file.create_group(name), "dict")
        record = self.file[RECORD]
        mark(record.create_dataset("format_version", data=version), "numeric-scalar")
        quality = mark(record.create_group("quality"), "dict")
        mark(quality.create_dataset("spot_check", data=spot_check(self._x)), "numeric-scalar")
        for name, column in vars(self.sample_qc()).items():
            mark(quality.create_dataset(name, data=column), "array")
        for name, text in (
            ("assay", assay),
            ("scale", scale),
            ("warnings", json.dumps(list(warnings))),
            ("notes", json.dumps(list(notes))),
            ("provenance", json.dumps({**provenance, "omicsmed": __version__})),
        ):
            mark(record.create_dataset(name, data=text), "string")

    def _write_chunk(self) -> None:
        self._qc.add(self._chunk)
        if self._written + self._filled > self._width:
            self._width = self._written + self._filled
            self._x.id.set_extent((len(self._chunk), self._width))
        self._x.id.write_direct_chunk((0, self._written), self._chunk.data)
        self._written += self._filled
        self._filled = 0
        self._disk.check()
