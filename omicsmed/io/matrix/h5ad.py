"""The matrix of any dense .h5ad file, a block at a time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from omicsmed._errors import InputError
from omicsmed.io.matrix.figures import Values
from omicsmed.io.matrix.ids import Ids, check_count, check_ids, cpgs_are_rows, unpack
from omicsmed.io.matrix.scale import Place
from omicsmed.io.store.h5ad import damage_reported, read_index
from omicsmed.io.store.reader import refuse_newer
from omicsmed.io.store.writer import PANEL_CELLS


class H5adMatrix:
    """X of an open .h5ad file as samples x CpGs, whichever way round it is stored."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        refuse_newer(path, file)
        self._path = path
        self._x = x = file.get("X")
        if isinstance(x, h5py.Group):
            raise InputError(
                f"{path} holds a sparse X, in which a gap cannot be told from a beta of 0. "
                "Make X dense, with NaN for gaps, and save it again."
            )
        if x is None or x.ndim != 2 or x.dtype.kind not in "fiu":
            layers = ", ".join(file.get("layers", [])) or "none"
            raise InputError(
                f"{path} has no matrix of numbers in X (its layers: {layers}). "
                "Put the betas in X and save it again."
            )
        obs, var = read_index(path, file, "obs"), read_index(path, file, "var")
        if x.shape != (len(obs), len(var)):
            raise InputError(
                f"{path} has {len(obs):,} x {len(var):,} ids for an X of {x.shape[0]:,} x "
                f"{x.shape[1]:,}. Make the file again."
            )
        self.cpgs_in_rows = bool(cpgs_are_rows(unpack(obs[:1000]), unpack(var[:1000])))
        self.samples, self._cpgs = (var, obs) if self.cpgs_in_rows else (obs, var)
        self._sides = ("var", "obs") if self.cpgs_in_rows else ("obs", "var")
        check_ids(path, self.samples, "sample", lambda at: f"{self._sides[0]} row {at + 1:,}")
        check_count(path, len(self._cpgs), "CpG")
        self.notes = []
        if self.cpgs_in_rows:
            self.notes.append(f"{path.name} has its CpGs in obs, so obs and var were swapped.")
        # Blocks of CpGs would unpack each chunk many times if it spans many of them.
        self._chunk = (x.chunks or (1, 1))[:: -1 if self.cpgs_in_rows else 1]
        self.by_samples: bool = (
            self._chunk[1] * len(self.samples) > PANEL_CELLS >= self._chunk[0] * len(self._cpgs)
        )

    def checked_cpgs(self) -> Ids:
        """Return the CpG ids, having checked them."""
        check_ids(self._path, self._cpgs, "CpG", lambda at: f"{self._sides[1]} row {at + 1:,}")
        return self._cpgs

    def blocks(self) -> Iterator[tuple[Values, Place]]:
        """Yield blocks of whole samples if `by_samples`, else of whole CpGs."""
        shape = len(self.samples), len(self._cpgs)
        axis = 0 if self.by_samples else 1
        step = max(1, PANEL_CELLS // shape[1 - axis])
        step = step - step % self._chunk[axis] or step
        for start in range(0, shape[axis], step):
            part = [slice(0, None), slice(0, None)]
            part[axis] = slice(start, start + step)
            with damage_reported(self._path):
                block = self._x[part[1], part[0]].T if self.cpgs_in_rows else self._x[tuple(part)]
            with np.errstate(over="ignore"):
                values = block.astype(np.float32, copy=False)
            yield values, partial(self._place, part[0].start, part[1].start)

    def _place(self, first_sample: int, first_cpg: int, row: int, column: int) -> str:
        sample, cpg = self.samples[first_sample + row], self._cpgs[first_cpg + column]
        return f"X at sample {sample.decode()}, CpG {cpg.decode()}"
