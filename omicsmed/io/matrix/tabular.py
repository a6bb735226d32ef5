"""What matrices share that are tables: names along the top, and an id in each row."""

import hashlib
import re
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from omicsmed.io.matrix.ids import Ids, check_ids, pack
from omicsmed.io.matrix.layouts.head import ColumnRoles
from omicsmed.io.matrix.matrix_file import MatrixFile
from omicsmed.io.matrix.sample_qc import Values
from omicsmed.io.matrix.scale import Place

Lines = NDArray[np.int64]

# R writes the position 100000 as 1e+05.
_EXPONENT = re.compile(r"\d(\.\d+)?e\+\d\d")


class TabularMatrix(MatrixFile):
    """A matrix that is a table. A subclass reads the rows, which its format calls `row_word`."""

    row_word: str

    def __init__(self, columns: ColumnRoles) -> None:
        self._columns = columns
        self.cpgs_in_rows = columns.cpgs_in_rows
        self.by_samples = not columns.cpgs_in_rows
        self.notes = list(columns.notes)
        self._found: tuple[Ids, Lines] | None = None

    @abstractmethod
    def _find_rows(self) -> tuple[Ids, Lines]:
        """Return the rows' ids and their numbers in the file."""

    def samples(self) -> Ids:
        if self.cpgs_in_rows:
            return self._columns.names
        ids = self._row_ids()
        check_ids(self.path, ids, "sample", self._row_place)
        return ids

    def cpgs(self) -> Ids:
        return self._row_ids() if self.cpgs_in_rows else self._columns.names

    def cpg_place(self, at: int) -> str:
        return (
            self._row_place(at) if self.cpgs_in_rows else f"column {self._columns.values[at] + 1:,}"
        )

    def choices(self) -> object:
        columns = self._columns
        kept = hashlib.sha256(columns.values.tobytes() + columns.names.tobytes()).hexdigest()
        return [columns.cpgs_in_rows, columns.ids, kept, columns.notes]

    def _block(self, rows: Values, lines: Lines) -> tuple[Values, Place]:
        """Return some rows as samples x CpGs, with a function that says where a cell stands."""

        def place(sample: int, cpg: int) -> str:
            row, column = (cpg, sample) if self.cpgs_in_rows else (sample, cpg)
            return f"{self.row_word} {lines[row]:,}, {self._columns.place(column)}"

        return rows.T if self.cpgs_in_rows else rows, place

    def _rows(self) -> tuple[Ids, Lines]:
        self._found = self._found or self._find_rows()
        return self._found

    def _row_ids(self) -> Ids:
        """Return the rows' ids. Those made of coordinates are spelled as chr1:100000."""
        ids = self._rows()[0]
        if len(self._columns.ids) == 1:
            return ids
        ids = np.where(np.strings.startswith(ids, b"chr"), ids, np.strings.add(b"chr", ids))
        short = np.flatnonzero(np.strings.find(ids, b"e+") >= 0)
        whole = pack(
            self.path,
            [_EXPONENT.sub(lambda x: f"{float(x[0]):.0f}", ids[at].decode()) for at in short],
        )
        ids = ids.astype(max(ids.dtype, whole.dtype))
        ids[short] = whole
        return ids

    def _row_place(self, at: int) -> str:
        return f"{self.row_word} {self._rows()[1][at]:,}"
