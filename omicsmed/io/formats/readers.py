"""Telling a file's format by its content, and reading the tables in it."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed._errors import InputError
from omicsmed.io.formats.signatures import SIGNATURE_BYTES, Format, format_of
from omicsmed.io.text.compression import DAMAGE, ZIP, decompressed, open_bytes
from omicsmed.io.text.dialect import ColumnChoice
from omicsmed.io.text.limits import MAX_MATRIX_BYTES, MAX_TABLE_CELLS, in_memory

if TYPE_CHECKING:
    from omicsmed.io.formats.frame import Frame

# Each is a function of the path, the most cells and the choice of columns.
_READERS = {
    "workbook": ("excel", "read_workbook"),
    "parquet": ("parquet", "read_parquet"),
    "r": ("r", "read_r"),
    "spss": ("labelled", "read_spss"),
    "stata": ("labelled", "read_stata"),
    "sas": ("labelled", "read_sas"),
}


def recognise(path: Path) -> Format | None:
    """Return the format of a file that `read_frames` reads, compressed or not.

    Any other file gives None. The text reader then reads it, or refuses it by name.
    """
    try:
        with decompressed(path, MAX_MATRIX_BYTES) as content:
            found = format_of(content.read(SIGNATURE_BYTES))
    except DAMAGE:
        with open_bytes(path) as file:
            cut_off_workbook = file.read(4) == ZIP and path.suffix.lower() == ".xlsx"
        found = format_of(ZIP) if cut_off_workbook else None
    return found if found and found.key else None


def read_frames(
    path: Path, most_cells: int = MAX_TABLE_CELLS, columns: ColumnChoice | None = None
) -> "list[Frame]":
    """Read a file that `recognise` knows into memory: each visible sheet, or each R table."""
    if (found := recognise(path)) is None:
        raise ValueError(f"{path} is in none of the formats that are read whole")
    module, function = _READERS[found.key]
    read = getattr(import_module(f"omicsmed.io.formats.{module}"), function)
    try:
        with in_memory(path):
            frames: list[Frame] = read(path, most_cells, columns or _every_column)
    except InputError:
        raise
    # Each library has errors of its own for a damaged file, and lets others through.
    except Exception as error:
        kind = found.name.partition(" ")[2]
        raise InputError(
            f"{path} is a cut-off or damaged {kind}, or one of a kind that cannot be read. Copy it "
            "again, or save it as text separated by tabs or commas."
        ) from error
    return frames


def _every_column(names: Sequence[str]) -> range:
    return range(len(names))
