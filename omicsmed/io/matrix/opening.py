"""Opening a matrix of any format, told by its content."""

from pathlib import Path

from omicsmed.io.formats.readers import recognise
from omicsmed.io.matrix.from_folder import FolderMatrix
from omicsmed.io.matrix.from_h5ad import H5adMatrix
from omicsmed.io.matrix.from_text import TextMatrix
from omicsmed.io.matrix.hints import Hints
from omicsmed.io.matrix.matrix_file import MatrixFile
from omicsmed.io.store.h5ad import is_h5ad


def open_matrix(path: Path, hints: Hints | None = None) -> MatrixFile:
    """Read a matrix's header, and refuse whatever can be refused from it."""
    hints = hints or Hints()
    if path.is_dir():
        return FolderMatrix(path, hints)
    if is_h5ad(path):
        return H5adMatrix(path, hints)
    if found := recognise(path):
        # pandas is slow to load, and text does not need it.
        from omicsmed.io.matrix.from_frame import FrameMatrix

        return FrameMatrix(path, hints, found.key)
    return TextMatrix(path, hints)


def head_names_samples(head: Path, hints: Hints) -> bool:
    """Tell whether the start of a file is enough to learn all its sample ids."""
    return is_h5ad(head) or (not recognise(head) and TextMatrix(head, hints).cpgs_in_rows)
