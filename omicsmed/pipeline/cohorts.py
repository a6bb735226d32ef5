"""A study's cohort, from its clinical tables and its matrices' headers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from omicsmed._errors import InputError
from omicsmed.cohort import Cohort, build_cohort
from omicsmed.io.ingest import is_h5ad, read_sample_ids
from omicsmed.io.matrix.h5ad import H5adMatrix
from omicsmed.io.store.frames import read_columns
from omicsmed.io.store.h5ad import open_h5ad
from omicsmed.io.tables.clinical import read_clinical, table_from_frame
from omicsmed.pipeline.stores import source_names
from omicsmed.schemas.study import Study
from omicsmed.stats.response import build_response
from omicsmed.stats.train_sizes import train_counts


def read_cohort(
    study: Study,
    matrices: Sequence[Path],
    clinical: Sequence[Path],
    *,
    unusable: Mapping[str, tuple[str, str]] | None = None,
) -> Cohort:
    """Choose and encode the samples, reading no more of a matrix than its ids."""
    sources: dict[str, str] = {}
    tables = [read_clinical(path) for path in clinical]
    for path, name in zip(matrices, source_names(matrices), strict=True):
        ids = read_sample_ids(path)
        if twice := next((sample for sample in ids if sample in sources), None):
            raise InputError(
                f"The sample {twice!r} is in both {sources[twice]} and {name}. "
                "Give matrices of different samples."
            )
        sources.update(dict.fromkeys(ids, name))
        if is_h5ad(path) and not (obs := _obs(path)).empty:
            tables.append(table_from_frame(obs.set_axis(ids), path))
    origins = list(sources.values()) if len(matrices) > 1 else None
    cohort = build_cohort(list(sources), tables, study, sources=origins, unusable=unusable)
    train_counts(study, len(cohort.ids), cohort.design.shape[1])
    build_response(cohort.time, cohort.event, study.horizon_quantile, study.horizon)
    return replace(cohort, notes=[note for table in tables for note in table.notes] + cohort.notes)


def _obs(path: Path) -> pd.DataFrame:
    with open_h5ad(path) as file:
        return read_columns(file["var" if H5adMatrix(path, file).cpgs_in_rows else "obs"])
