"""The interface of every kind of matrix file."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed.io.matrix.ids import Ids
from omicsmed.io.matrix.sample_qc import Values
from omicsmed.io.matrix.scale import Place

if TYPE_CHECKING:
    import pandas as pd

# What notes call the file, as a cached store serves any copy of it.
ANY_NAME = Path("The matrix")

Blocks = Generator[tuple[Values, Place]]


class MatrixFile(ABC):
    """A matrix whose header has been read and checked."""

    path: Path
    assay: str
    format: str
    notes: list[str]
    """Complete once `blocks` is exhausted."""
    cpgs_in_rows: bool
    by_samples: bool
    """Whether a block holds whole samples. Otherwise it holds whole CpGs."""
    fraction = 0.0
    """The share that `blocks` has yielded."""

    @abstractmethod
    def samples(self) -> Ids:
        """Return the sample ids, checked."""

    @abstractmethod
    def cpgs(self) -> Ids:
        """Return the ids on the other side, unchecked. It takes no parsing of values."""

    @abstractmethod
    def cpg_place(self, at: int) -> str:
        """Say where one of `cpgs` stands."""

    @abstractmethod
    def blocks(self, threads: int = 1) -> Blocks:
        """Yield samples x CpGs in parts, each valid until the next is asked for."""

    def choices(self) -> object:
        """Return, as JSON, whatever the hints may have decided."""
        return self.cpgs_in_rows

    def columns(self, side: str) -> "pd.DataFrame | None":
        """Return what the file holds about its samples ("obs") or its CpGs ("var")."""
        return None
