"""Reading a store: an .h5ad file whose X is float32 betas in chunks of all samples."""

import json
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.matrix.ids import Ids, check_ids, unpack
from omicsmed.io.matrix.scale import OVERSHOOT
from omicsmed.io.store.h5ad import damage_reported, is_h5ad, open_h5ad, read_index

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

__all__ = ["FORMAT_VERSION", "Store", "is_h5ad", "is_store"]

FORMAT_VERSION = 1
# The group that holds format_version, scale, notes and provenance.
RECORD = "uns/omicsmed"
# An attribute of X. anndata drops it whenever it writes X anew, and keeps the record.
SEAL = "omicsmed-betas"


def is_store(path: Path) -> bool:
    """Tell whether a file can be opened as a `Store`. Any other matrix has to be ingested first.

    That includes a store that another program has saved again, as its values may have changed.
    """
    if not is_h5ad(path):
        return False
    with open_h5ad(path) as file:
        return _is_intact(path, file)


def refuse_newer(path: Path, file: h5py.File) -> None:
    """Refuse a store whose format this version does not know."""
    version = file.get(f"{RECORD}/format_version")
    if isinstance(version, h5py.Dataset) and int(version[()]) > FORMAT_VERSION:
        raise InputError(
            f"{path} is a store of format {int(version[()])}, and this omicsmed reads formats up "
            f"to {FORMAT_VERSION}. Upgrade omicsmed, or ingest the matrix again with this version."
        )


def _is_intact(path: Path, file: h5py.File) -> bool:
    with damage_reported(path):
        refuse_newer(path, file)
        x = file.get("X")
        if not (isinstance(x, h5py.Dataset) and SEAL in x.attrs and f"{RECORD}/scale" in file):
            return False
        if x.dtype != np.dtype("<f4") or not x.chunks or x.chunks[0] != x.shape[0]:
            return False
        # Values changed in place leave the seal on, so look for a change of scale.
        for start in {0, x.shape[1] // 2, max(0, x.shape[1] - 16)}:
            some = x[:, start : start + 16]
            if np.any((some < -OVERSHOOT) | (some > 1 + OVERSHOOT)):
                return False
        return True


class Store:
    """An open store. Its reads may be called from several threads at once.

    Attributes
    ----------
    block_size
        CpGs in a chunk. Reading exactly one chunk at a time is fastest.
    scale
        The scale that the source had. The store itself always holds betas.
    notes
        What the user should be told about how the source was read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_h5ad(path)
        try:
            if not _is_intact(path, self._file):
                raise InputError(
                    f"{path} is not a store as omicsmed wrote it. Run `omicsmed ingest` on it."
                )
            with damage_reported(path):
                self._x = self._file["X"]
                self.n_cpgs: int = self._x.shape[1]
                self.block_size: int = self._x.chunks[1]
                record = self._file[RECORD]
                self.scale: str = record["scale"].asstr()[()]
                self.notes: list[str] = json.loads(record["notes"][()])
                self.provenance: dict[str, Any] = json.loads(record["provenance"][()])
                self._offsets = self._chunk_offsets()
            samples = self._ids("obs", self._x.shape[0])
            check_ids(path, samples, "sample", lambda at: f"obs row {at + 1:,}")
            self.sample_ids: list[str] = unpack(samples)
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file."""
        self._offsets = None
        self._file.close()

    @cached_property
    def cpg_ids(self) -> "pa.Array":
        """The CpG ids, in the order of the columns. Read on first use."""
        import pyarrow as pa

        ids = self._ids("var", self.n_cpgs)
        lengths = np.strings.str_len(ids)
        letters = ids.view(np.uint8).reshape(len(ids), -1)
        data = letters[np.arange(letters.shape[1]) < lengths[:, None]]
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        return pa.StringArray.from_buffers(len(ids), pa.py_buffer(offsets), pa.py_buffer(data))

    def obs(self) -> "pd.DataFrame":
        """Return the samples' columns, indexed by sample id."""
        return self._columns("obs").set_axis(self.sample_ids)

    def var(self) -> "pd.DataFrame":
        """Return the CpGs' columns, indexed by position as `cpg_ids` is."""
        return self._columns("var")

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """Return a new array of all samples x the CpGs from `start` up to `stop` or the end."""
        stop = min(stop, self.n_cpgs)
        if not 0 <= start <= stop:
            raise IndexError(f"CpGs {start} to {stop} are not among the store's {self.n_cpgs}")
        size = self.block_size
        if start % size == 0 and stop - start == size:
            return self._chunk(start // size)
        out = np.empty((len(self.sample_ids), stop - start), np.float32)
        for first in range(start - start % size, stop, size):
            low, high = max(first, start), min(first + size, stop)
            chunk = self._chunk(first // size)
            out[:, low - start : high - start] = chunk[:, low - first : high - first]
        return out

    def read_columns(self, indices: Sequence[int] | NDArray[np.integer]) -> NDArray[np.float32]:
        """Return all samples x the CpGs at `indices`. Each chunk that holds one is read once."""
        wanted = np.asarray(indices, np.int64)
        out = np.empty((len(self.sample_ids), len(wanted)), np.float32)
        if not len(wanted):
            return out
        if wanted.min() < 0 or wanted.max() >= self.n_cpgs:
            raise IndexError(f"the store has {self.n_cpgs} CpGs")
        chunks, within = np.divmod(wanted, self.block_size)
        order = np.argsort(chunks, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1):
            out[:, group] = self._chunk(int(chunks[group[0]]))[:, within[group]]
        return out

    def _chunk(self, number: int) -> NDArray[np.float32]:
        """Read a chunk. Going to its bytes directly avoids the lock that h5py holds on reads."""
        if self._offsets is None:
            start = number * self.block_size
            with damage_reported(self.path):
                return np.asarray(self._x[:, start : start + self.block_size])
        chunk = np.empty((len(self.sample_ids), self.block_size), "<f4")
        if os.preadv(self._descriptor, [chunk.data], self._offsets[number]) != chunk.nbytes:
            raise InputError(f"{self.path} was cut off while it was read. Ingest the matrix again.")
        return chunk

    def _chunk_offsets(self) -> list[int] | None:
        """Return where each chunk starts, or None if only HDF5 can read them."""
        x = self._x
        plain = self._file.driver == "sec2" and not x.id.get_create_plist().get_nfilters()
        if not (plain and hasattr(os, "preadv") and hasattr(x.id, "chunk_iter")):
            return None
        self._descriptor: int = self._file.id.get_vfd_handle()
        offsets = [0] * -(-self.n_cpgs // self.block_size)

        def note(chunk: Any) -> None:
            offsets[chunk.chunk_offset[1] // self.block_size] = chunk.byte_offset

        x.id.chunk_iter(note)
        return offsets if all(offsets) else None

    def _ids(self, side: str, count: int) -> Ids:
        ids = read_index(self.path, self._file, side)
        if len(ids) != count:
            raise InputError(
                f"{self.path} has {len(ids):,} ids in {side} for {count:,} in X. "
                "Ingest the matrix again."
            )
        return ids

    def _columns(self, side: str) -> "pd.DataFrame":
        from omicsmed.io.store.frames import read_columns

        with damage_reported(self.path):
            return read_columns(self._file[side])
