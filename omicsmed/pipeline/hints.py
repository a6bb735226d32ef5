"""What a study's clinical tables can tell the reader of its matrices."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed._errors import InputError
from omicsmed.io.matrix.hints import Hints
from omicsmed.schemas.study import Sources, Study

if TYPE_CHECKING:
    from omicsmed.io.text.table import Table


def hints_of(sources: Sources, clinical: Sequence[Path]) -> Hints:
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

    variables = _variables(sources) if isinstance(sources, Study) else []
    return Hints(sources.assay, tuple(clinical), tables, count_known, sources.id_column, variables)


def _variables(study: Study) -> list[str]:
    """Return the columns that a study's settings name, without FILE:: or a value after them."""
    single = [study.exposure, study.time, study.event, study.start_date, study.outcome]
    given = [*filter(None, single), *study.covariates, *study.end_date, *study.where]
    columns = (re.split(r"!=|[=<>]", text.rpartition("::")[2])[0] for text in given)
    return [*given, *columns]
