"""The ways in which a table can hold a matrix, whatever its format.

Each layout is a function that looks at a table's `Head`. If the table has that layout, it narrows
down the columns or refuses the table; otherwise it does nothing.
"""

from collections.abc import Callable

from omicsmed.io.matrix.layouts.annotation import annotation_columns
from omicsmed.io.matrix.layouts.combined import clinical_columns
from omicsmed.io.matrix.layouts.coordinates import coordinates
from omicsmed.io.matrix.layouts.head import Columns, Head
from omicsmed.io.matrix.layouts.id_column import id_column
from omicsmed.io.matrix.layouts.measures import several_measures
from omicsmed.io.matrix.layouts.orientation import orientation
from omicsmed.io.matrix.layouts.refusals import long_table, no_header, one_sample
from omicsmed.io.matrix.layouts.second_header import second_header

# In this order: the header, the ids of the rows, the side of the samples, the other columns.
_LAYOUTS: tuple[Callable[[Head], None], ...] = (
    no_header,
    second_header,
    long_table,
    id_column,
    coordinates,
    orientation,
    clinical_columns,
    annotation_columns,
    one_sample,
    several_measures,
)


def find_columns(head: Head) -> Columns:
    """Work out which columns hold the ids and the values."""
    for layout in _LAYOUTS:
        layout(head)
    return head.columns()
