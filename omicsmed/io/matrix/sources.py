"""Opening a matrix of any format, told by its content."""

from pathlib import Path

from omicsmed.io.formats.load import recognise
from omicsmed.io.matrix.clues import Clues
from omicsmed.io.matrix.folder import FolderMatrix
from omicsmed.io.matrix.h5ad import H5adMatrix
from omicsmed.io.matrix.source import Source
from omicsmed.io.matrix.text import TextMatrix
from omicsmed.io.store.h5ad import is_h5ad


def open_matrix(path: Path, clues: Clues | None = None) -> Source:
    """Read a matrix's header, and refuse whatever can be refused from it."""
    clues = clues or Clues()
    if path.is_dir():
        return FolderMatrix(path, clues)
    if is_h5ad(path):
        return H5adMatrix(path, clues)
    if found := recognise(path):
        # pandas is slow to load, and text does not need it.
        from omicsmed.io.matrix.frame import FrameMatrix

        return FrameMatrix(path, clues, found.key)
    return TextMatrix(path, clues)


def head_names_samples(head: Path, clues: Clues) -> bool:
    """Tell whether the start of a file is enough to learn all its sample ids."""
    return is_h5ad(head) or (not recognise(head) and TextMatrix(head, clues).cpgs_in_rows)
