"""Finding what a run would refuse, short of reading the matrix's values."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from omicsmed._progress import Progress, silent
from omicsmed.analysis.filters import filter_cpgs, named_columns
from omicsmed.analysis.participants import Participants
from omicsmed.io.cache.files import cache_folder
from omicsmed.io.matrix.hints import Hints
from omicsmed.io.matrix.ids import Ids, as_arrow
from omicsmed.io.matrix.reading import expected_cpgs
from omicsmed.io.matrix.source import Source
from omicsmed.io.matrix.sources import head_names_samples, open_matrix
from omicsmed.io.store.h5ad import is_h5ad
from omicsmed.io.store.join import common_cpgs
from omicsmed.io.tables.annotation import annotate, annotation_from_frame, id_index, read_annotation
from omicsmed.io.tables.exclusions import read_exclusions
from omicsmed.pipeline.cohorts import cohort_of
from omicsmed.pipeline.hints import hints_of
from omicsmed.pipeline.locate import NamedFile, is_remote
from omicsmed.pipeline.stores import source_names
from omicsmed.schemas.study import Study


class Checked(NamedTuple):
    """What a run would use."""

    people: Participants
    n_cpgs: int | None  # None if only a matrix's head is at hand
    dropped_cpgs: dict[str, int]
    remarks: tuple[list[str], list[str]]


def check_study(study: Study, progress: Progress = silent) -> Checked:
    """Read the tables and the lists. Of a remote matrix, only the head is downloaded."""

    def local(role: str, name: str) -> Path:
        file = NamedFile(role, name)
        return file.locate(study.cache_dir, offline=study.offline, progress=progress)

    hints = hints_of(study, [local("clinical", name) for name in study.clinical])
    tables = hints.tables()
    exclusions = {
        path: read_exclusions(path) for path in (local("exclude", name) for name in study.exclude)
    }
    heads = [_head(name, study, hints) for name in study.methylation]
    matrices = [
        open_matrix(head or local("methylation", name), hints)
        for head, name in zip(heads, study.methylation, strict=True)
    ]
    people = Participants.of_cohort(cohort_of(study, matrices, tables), study)
    annotation = (
        read_annotation(local("annotation", study.annotation)) if study.annotation else None
    )
    notes = [note for matrix in matrices for note in matrix.notes] + people.summary.notes
    notes += [note for one in exclusions.values() for note in one.notes]
    notes += [] if annotation is None else annotation.attrs["notes"]
    if any(head and not is_h5ad(head) for head in heads):
        if study.drop_sex_chromosomes:
            known = pa.array([""] if annotation is None else annotation.index.array, pa.string())
            filter_cpgs(known, annotate(known, annotation), {}, study)
        return Checked(people, None, {}, (notes, people.summary.warnings))

    progress("Reading the matrix's ids", None)
    ids = as_arrow(_cpg_ids(matrices))
    places = annotate(ids, _own_annotation(matrices) if annotation is None else annotation)
    filtered = filter_cpgs(ids, places, exclusions, study)
    named_columns(study.cpgs, id_index(ids))
    warnings = people.summary.warnings + filtered.warnings
    return Checked(people, int((~filtered.excluded).sum()), filtered.counts, (notes, warnings))


def _head(name: str, study: Study, hints: Hints) -> Path | None:
    if not is_remote(name):
        return None
    from omicsmed.io.hub import download as hub

    head = hub.fetch_head(name, cache_folder(study.cache_dir), offline=study.offline)
    return head if head_names_samples(head, hints) else None


def _cpg_ids(matrices: Sequence[Source]) -> Ids:
    """The ids that the study's store would have."""
    each = [expected_cpgs(one.path, one.assay, one.cpgs(), one.cpg_place) for one in matrices]
    if len(each) == 1:
        return each[0]
    return common_cpgs(each, source_names([one.path for one in matrices])).ids


def _own_annotation(matrices: Sequence[Source]) -> pd.DataFrame | None:
    for matrix in matrices:
        var = matrix.columns("var")
        found = None if var is None else annotation_from_frame(var, as_arrow(matrix.cpgs()))
        if found is not None:
            return found
    return None
