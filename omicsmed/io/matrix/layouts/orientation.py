"""A CpG a row, or a sample a row."""

from omicsmed.io.matrix.ids import check_count, noun
from omicsmed.io.matrix.layouts.head import Head

_MOST_NAMES = 1000
_MOST_MEASURES = 4


def orientation(head: Head) -> None:
    """Ask the ids, and then the clinical tables."""
    if len(head.ids) > 1:
        return
    columns = head.candidates()
    names = [head.names[at] for at in columns[:_MOST_NAMES]]
    found = head.hints.cpgs_are_rows(head.cells(head.ids[0]), names)
    head.cpgs_in_rows = found is not False
    if head.cpgs_in_rows:
        check_count(head.path, -(-len(columns) // _MOST_MEASURES), "sample")
    if found is None:
        head.notes.append(
            "The ids of the matrix do not show which side holds the samples. Its rows were taken "
            f"as {noun(head.hints.assay)}s and its columns as samples."
        )
