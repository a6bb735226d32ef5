"""A study's cohort, from its clinical tables and its matrices' headers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from omicsmed._errors import InputError
from omicsmed.cohort import Cohort, build_cohort
from omicsmed.io.matrix.ids import unpack
from omicsmed.io.matrix.layouts.refusals import ONE_SAMPLE
from omicsmed.io.matrix.source import Source
from omicsmed.io.matrix.sources import open_matrix
from omicsmed.io.store.join import distinct_samples
from omicsmed.io.tables.clinical import table_from_frame
from omicsmed.io.text.table import Table
from omicsmed.pipeline.hints import hints_of
from omicsmed.pipeline.stores import source_names
from omicsmed.schemas.study import Study


def read_cohort(
    study: Study,
    matrices: Sequence[Path],
    clinical: Sequence[Path],
    *,
    unusable: Mapping[str, tuple[str, str]] | None = None,
) -> Cohort:
    """Choose and encode the samples, reading no more of a matrix than its ids."""
    hints = hints_of(study, clinical)
    tables = hints.tables()
    return cohort_of(study, [open_matrix(path, hints) for path in matrices], tables, unusable)


def cohort_of(
    study: Study,
    matrices: Sequence[Source],
    clinical: Sequence[Table],
    unusable: Mapping[str, tuple[str, str]] | None = None,
) -> Cohort:
    """The same, for files that are open already."""
    ids = [unpack(matrix.samples()) for matrix in matrices]
    sources = distinct_samples(ids, source_names([matrix.path for matrix in matrices]))
    if len(sources) == 1:
        raise InputError(f"{matrices[0].path} holds the values of one sample. {ONE_SAMPLE}")
    tables = list(clinical)
    for matrix, own in zip(matrices, ids, strict=True):
        if (obs := matrix.columns("obs")) is not None and not obs.empty:
            tables.append(table_from_frame(obs.set_axis(own), matrix.path))
    origins = list(sources.values()) if len(matrices) > 1 else None
    cohort = build_cohort(list(sources), tables, study, sources=origins, unusable=unusable)
    return replace(cohort, notes=[note for table in tables for note in table.notes] + cohort.notes)
