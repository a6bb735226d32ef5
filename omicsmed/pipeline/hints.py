"""What a study's clinical tables can tell the reader of its matrices."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed._errors import InputError
from omicsmed.io.matrix.hints import Hints

if TYPE_CHECKING:
    from omicsmed.io.text.table import Table
    from omicsmed.schemas.study import Sources


def hints_of(sources: "Sources", clinical: Sequence[Path]) -> Hints:
    """The tables, and pandas with them, are loaded once and only on demand."""

    @cache
    def tables() -> "list[Table]":
        from omicsmed.io.tables.clinical import read_clinical

        return [read_clinical(path) for path in clinical]

    @cache
    def count(ids: tuple[str, ...]) -> int:
        from omicsmed.cohort import match_tables

        # A sample sheet may stand between the matrix and the other tables.
        for some in [tables(), *([table] for table in tables() if len(clinical) > 1)]:
            try:
                return max(match.count for match in match_tables(ids, some, sources.id_column))
            except InputError:
                continue
        return 0

    def count_known(ids: Sequence[str]) -> int:
        named = tuple(dict.fromkeys(filter(None, ids)))
        return count(named) if clinical and named else 0

    return Hints(sources.assay, tuple(clinical), tables, count_known)
