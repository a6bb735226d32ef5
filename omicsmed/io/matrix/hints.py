"""What a study knows that bears on how its matrix is read, and which side holds the samples."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed.io.matrix.ids import names_a_probe

if TYPE_CHECKING:
    from omicsmed.io.text.table import Table

# So many ids of each side are judged.
MOST_IDS = 1000
# One side's share of telling ids must pass the other's by this much, which chance matches do not.
_CLEAR_LEAD = 0.25
# A column of ids has more than this share of different cells, even with two rows for a patient.
_DISTINCT_SHARE = 0.4
_SAMPLE = re.compile(
    r"(TCGA|TARGET)[-._]|GSM\d|X?\d{9,}_R\d\dC\d\d|(sample|patient)[-._ ]?\d", re.IGNORECASE
)
_GENE = re.compile(
    r"ENS[A-Z]*[GT]\d{6}|(hsa|mmu|rno)[-._](mir|let)|MIMAT\d|ILMN_\d|\d+(_\w)?_at$", re.I
)


class _Strength(IntEnum):
    """How a side's ids match the clinical tables, from the weakest evidence to the strongest."""

    NUMBERS_IN_NAMES = 1
    """M1, M2, M3 match 1, 2, 3 only once their letters are taken off."""
    NUMBERS = 2
    """These may number the CpGs, and match a table's row numbers."""
    NAMES = 3


@dataclass(frozen=True)
class Hints:
    """What a study tells the reader of its matrix.

    The clinical tables are read only if the matrix itself leaves a question open.
    """

    assay: str = "methylation"
    clinical: Sequence[Path] = ()
    tables: Callable[[], "Sequence[Table]"] = list
    count_known: Callable[[Sequence[str]], int] = lambda _: 0
    """Counts the ids that have a row in the tables."""
    id_column: str | None = None
    variables: Sequence[str] = ()
    """The columns that the study's settings name, which are never features."""

    def cpgs_are_rows(self, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
        """Tell from the first ids of each side whether the rows are CpGs. None if nothing shows."""
        rows, columns = rows[:MOST_IDS], columns[:MOST_IDS]
        if not (rows and columns):
            return None
        # In order of their weight. Each says whether the rows are CpGs, or None.
        for evidence in (
            partial(_by_form, is_surely_a_site, of_cpgs=True),
            self._by_clinical_ids,
            partial(_by_form, names_a_probe, of_cpgs=True),
            partial(_by_form, _SAMPLE.match, of_cpgs=False),
            partial(_by_form, _GENE.match, of_cpgs=True),
            self._by_few_clinical_ids,
        ):
            if (found := evidence(rows, columns)) is not None:
                return found
        return None

    def count_clinical_ids(self, ids: Sequence[str]) -> int:
        """Count the ids that the tables have, even where it is still open which column joins."""
        return self.count_known(ids) or self._count_exact(set(ids))

    def _count_exact(self, ids: set[str]) -> int:
        """Return the most of `ids` that stand in any one column whose cells seldom repeat."""
        most = 0
        for table in self.tables():
            for sheet in getattr(table, "sheets", [table]):
                for cells in sheet.frame.to_numpy().T.tolist():
                    distinct = set(cells)
                    if len(distinct) > _DISTINCT_SHARE * len(cells):
                        most = max(most, len(distinct & ids))
        return most

    def _by_clinical_ids(self, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
        """Take the side that matches the clinical ids better for the samples."""
        in_rows = self.count_clinical_ids(rows) / len(rows)
        in_columns = self.count_clinical_ids(columns) / len(columns)
        if in_rows and in_columns:
            of_rows, of_columns = self._strength(rows), self._strength(columns)
            if of_rows != of_columns:
                return of_columns > of_rows
        if abs(in_rows - in_columns) > _CLEAR_LEAD:
            return in_columns > in_rows
        return None

    def _strength(self, ids: Sequence[str]) -> _Strength:
        """Rate a side that matches the tables by how easily it could do so by chance."""
        if all(name.isdigit() for name in ids):
            return _Strength.NUMBERS
        if _is_numbered(ids) and not (_SAMPLE.match(ids[0]) or self._count_exact(set(ids))):
            return _Strength.NUMBERS_IN_NAMES
        return _Strength.NAMES

    def _by_few_clinical_ids(self, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
        """Take the only side with several clinical ids for the samples, as a table may list few."""
        in_rows = self.count_clinical_ids(rows) > 1
        in_columns = self.count_clinical_ids(columns) > 1
        return in_columns if in_rows != in_columns else None


def is_surely_a_site(name: str) -> bool:
    """Tell whether a name can only be a probe's or a position's. CG12 or RS1 may be a sample."""
    return names_a_probe(name) and bool(re.search(r"\d{6}|:\d", name))


def _by_form(
    fits: Callable[[str], object], rows: Sequence[str], columns: Sequence[str], *, of_cpgs: bool
) -> bool | None:
    """Compare the sides' shares of ids that have a form: that of CpGs, or else that of samples."""
    in_rows = sum(1 for name in rows if fits(name)) / len(rows)
    in_columns = sum(1 for name in columns if fits(name)) / len(columns)
    if abs(in_rows - in_columns) <= _CLEAR_LEAD:
        return None
    return in_rows > in_columns if of_cpgs else in_columns > in_rows


def _is_numbered(ids: Sequence[str]) -> bool:
    """Tell whether the digits in ids count up from 0 or 1, as in M1, M2, M3."""
    digits = [re.sub(r"\D", "", name) for name in ids]
    if not all(digits):
        return False
    numbers = list(map(int, digits))
    return numbers in (list(range(len(ids))), list(range(1, len(ids) + 1)))
