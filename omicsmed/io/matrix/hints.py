"""What a study knows that bears on how its matrix is read, and which side holds the samples."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed.io.matrix.ids import names_a_probe

if TYPE_CHECKING:
    from omicsmed.io.text.table import Table

_MOST_IDS = 1000
_SAMPLE = re.compile(
    r"(TCGA|TARGET)[-._]|GSM\d|X?\d{9,}_R\d\dC\d\d|(sample|patient)[-._ ]?\d", re.IGNORECASE
)
_GENE = re.compile(
    r"ENS[A-Z]*[GT]\d{6}|(hsa|mmu|rno)[-._](mir|let)|MIMAT\d|ILMN_\d|\d+(_\w)?_at$", re.I
)


@dataclass(frozen=True)
class Hints:
    """The clinical tables are read only if the matrix itself leaves a question open."""

    assay: str = "methylation"
    clinical: Sequence[Path] = ()
    tables: Callable[[], "Sequence[Table]"] = list
    count_known: Callable[[Sequence[str]], int] = lambda _: 0
    """Counts the ids that have a row in the tables."""

    def cpgs_are_rows(self, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
        """Tell from the first ids of each side whether the rows are CpGs. None if nothing shows."""
        rows, columns = rows[:_MOST_IDS], columns[:_MOST_IDS]
        if not (rows and columns):
            return None

        def lead(count: Callable[[Sequence[str]], int]) -> float:
            return count(rows) / len(rows) - count(columns) / len(columns)

        def fitting(fits: Callable[[str], object]) -> Callable[[Sequence[str]], int]:
            return lambda ids: sum(1 for name in ids if fits(name))

        # In order of their weight: a count of ids, and whether they are those of CpGs.
        for count, of_cpgs in (
            (fitting(_is_surely_a_site), True),
            (self.count_known, False),
            (fitting(names_a_probe), True),
            (fitting(_SAMPLE.match), False),
            (fitting(_GENE.match), True),
        ):
            if abs(found := lead(count)) > 0.25:
                return (found > 0) == of_cpgs
        known = [self.count_known(ids) > 1 for ids in (rows, columns)]
        return known[1] if known[0] != known[1] else None


def _is_surely_a_site(name: str) -> bool:
    """CG12 or RS1007 may well be a sample."""
    return names_a_probe(name) and bool(re.search(r"\d{6}|:\d", name))
