"""The rows' ids in another column than the first."""

from omicsmed.io.matrix.ids import names_a_probe
from omicsmed.io.matrix.layouts.head import Head, is_distinct, words
from omicsmed.io.matrix.layouts.vocabulary import CHROMOSOME

# Columns at either end of a table that are searched.
_REACH = 40
_NEXT_TO_NUMBERS = 3


def id_column(head: Head) -> None:
    """Prefer a column of probes. Failing that, pass over row numbers and whatever repeats."""
    width, first = len(head.names), head.cells(0)
    if len(head.names) < 3 or _mostly_probes(first):
        return
    if head.hints.id_column in head.names[1:] and head.is_clinical_table:
        head.ids = (head.names.index(head.hints.id_column),)
        return
    ends = [at for at in range(1, width) if at < _REACH or at >= width - _REACH]
    texts = [at for at in ends if head.kind(at) == "text" and at not in head.left_out]
    found = [at for at in texts if _mostly_probes(head.cells(at))]
    if not found:
        kind = head.kind(0)
        if (kind == "text" and len(set(first)) > len(first) / 2) or CHROMOSOME.fullmatch(
            words(head.names[0])
        ):
            return
        found = [at for at in texts if is_distinct(head.cells(at))]
        if kind == "whole" and is_distinct(first) and found:
            # Numbers may be ids themselves, of genes or of patients.
            known = head.hints.count_clinical_ids
            if found[0] > _NEXT_TO_NUMBERS or known(first) > known(head.cells(found[0])):
                return
    if found:
        head.ids = (found[0],)
        if head.kind(0) in ("whole", "blank"):
            head.left_out.add(0)


def _mostly_probes(cells: list[str]) -> bool:
    return sum(map(names_a_probe, set(cells))) > len(cells) / 3
