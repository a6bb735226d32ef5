"""Sites given by a chromosome, a start and perhaps an end, in place of ids."""

from omicsmed.io.matrix.layouts.head import Head, is_distinct, numbers, words
from omicsmed.io.matrix.layouts.vocabulary import CHROMOSOME, END, START

_REACH = 12


def coordinates(head: Head) -> None:
    """Make ids such as chr1:10469, or chr1:10000-11000 for regions."""
    names = [words(name) for name in head.names[:_REACH]]
    chrom = next((at for at, name in enumerate(names) if CHROMOSOME.fullmatch(name)), None)
    if chrom is None:
        return
    start = next((at for at in range(chrom, len(names)) if START.fullmatch(names[at])), None)
    own = head.ids[0]
    has_ids = head.kind(own) == "text" and len(set(head.cells(own))) > 0.9 * len(head.rows)
    if start is None or head.kind(start) != "whole" or (has_ids and own != chrom):
        return
    end = next((at for at in range(start, len(names)) if END.fullmatch(names[at])), None)
    head.ids = (chrom, start)
    if end is not None:
        spans = zip(numbers(head.cells(start)), numbers(head.cells(end)), strict=False)
        if any(stop - first > 2 for first, stop in spans):
            head.ids += (end,)
        else:
            head.left_out.add(end)
    if own not in head.ids and is_distinct(head.cells(own)):
        head.left_out.add(own)
    listed = ", ".join(head.names[at] for at in head.ids)
    head.notes.append(f"The ids, in the form chr1:10469, were made from the columns {listed}.")
