"""One table for everything: a sample a row, with clinical columns beside the CpGs."""

import re
from collections import Counter

from omicsmed.io.matrix.ids import names_a_probe, noun
from omicsmed.io.matrix.layouts.head import Head, numbers

# What ids such as M12, ENSG00000141510 and hsa-mir-21 have in common with their like.
_FAMILY = re.compile(r"[^\W\d_]+(?=[\d_.-])")


def clinical_columns(head: Head) -> None:
    """Keep the probes, or the one large family of ids, if other columns are plainly clinical."""
    if head.cpgs_in_rows:
        return
    columns = head.candidates()
    is_table = head.is_clinical_table
    others = [at for at in columns if not names_a_probe(head.names[at])]
    if 0 < len(others) < len(columns):
        if is_table or any(_is_clinical(head, at) for at in others[:200]):
            head.leave_out(others, "clinical data")
    elif others and (
        is_table or any(head.kind(at) == "text" for at in columns[:200] + columns[-200:])
    ):
        families = [
            found and found[0] for found in (_FAMILY.match(head.names[at]) for at in columns)
        ]
        family, count = (
            Counter(filter(None, families)).most_common(1)[0] if any(families) else ("", 0)
        )
        if count <= len(columns) / 2:
            raise head.refusal(
                f"names clinical columns and {noun(head.hints.assay)}s that cannot be told apart. "
                "Give the matrix and the clinical table as two files."
            )
        others = [at for at, own in zip(columns, families, strict=True) if own != family]
        head.leave_out(others, "clinical data")


def _is_clinical(head: Head, column: int) -> bool:
    """A column of other fractions may be methylation, as of a repeat element."""
    kind = head.kind(column)
    return kind in ("text", "whole") or any(abs(x) > 20 for x in numbers(head.cells(column)))
