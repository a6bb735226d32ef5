"""The validate step: choose and encode the samples, from the matrix's header alone."""

from pathlib import Path

import pandas as pd

from omicsmed._progress import Progress, silent
from omicsmed.cohort import Cohort
from omicsmed.io.files import cache_folder
from omicsmed.io.hub import download as hub
from omicsmed.io.ingest import is_h5ad
from omicsmed.io.matrix.header import read_header
from omicsmed.io.tables.annotation import read_annotation
from omicsmed.io.tables.tsv import write_tsv
from omicsmed.pipeline.cluster import connected
from omicsmed.pipeline.cohorts import read_cohort
from omicsmed.pipeline.inputs import Inputs, named_files
from omicsmed.pipeline.locate import is_remote, locate
from omicsmed.pipeline.work import Work, save_model
from omicsmed.schemas.result import CohortSummary
from omicsmed.schemas.study import Study


def validate(study: Study, inputs: Inputs, work: Work, progress: Progress = silent) -> None:
    """Build the cohort and read the annotation, so that their faults show before any long step."""
    if study.dask_scheduler and not work.analysed.exists():
        with connected(study.dask_scheduler):
            progress("Reached the Dask scheduler", None)
    if work.validated.exists():
        return
    progress("Choosing the samples", None)
    cohort = read_cohort(study, inputs.paths("methylation"), inputs.paths("clinical"))
    for path in inputs.paths("annotation"):
        progress(f"Reading {path.name}", None)
        annotation = read_annotation(path)
        cohort.notes.extend(annotation.attrs["notes"])
        work.save("annotation", annotation.reset_index())
    outcome = {"time": cohort.time, "event": cohort.event, "exposure": cohort.exposure}
    work.save("samples", pd.DataFrame(outcome, index=cohort.ids))
    work.save("design", cohort.design.set_axis(cohort.ids))
    work.save("variables", cohort.variables.set_axis(cohort.ids))
    write_tsv(work.outputs / "attrition.tsv", cohort.attrition)
    for file in inputs.files:
        file.require_unchanged()
    save_model(work.validated, summarise(cohort))


def check(study: Study, progress: Progress = silent) -> Cohort:
    """Build the cohort without reading, or downloading, more of a matrix than its header."""
    paths: dict[str, list[Path]] = {"methylation": [], "clinical": []}
    for role, name in named_files(study):
        if role == "methylation" and is_remote(name):
            head = hub.fetch_head(name, cache_folder(study.cache_dir), offline=study.offline)
            # With a sample a line, the first lines do not name them all.
            if is_h5ad(head) or read_header(head).cpgs_in_rows:
                paths[role].append(head)
                continue
        if role in paths or not is_remote(name):
            path = locate(name, study.cache_dir, offline=study.offline, progress=progress)
            paths.get(role, []).append(path)
    return read_cohort(study, paths["methylation"], paths["clinical"])


def summarise(cohort: Cohort) -> CohortSummary:
    """Describe a cohort without naming a sample."""
    return CohortSummary(
        n_in_matrix=len(cohort.ids) + len(cohort.attrition),
        left_out=cohort.attrition.groupby("reason")
        .size()
        .sort_values(ascending=False, kind="stable")
        .to_dict(),
        columns=cohort.columns,
        exposed_levels=cohort.exposed_levels,
        unexposed_levels=cohort.unexposed_levels,
        design_columns=list(cohort.design.columns),
        notes=cohort.notes,
        warnings=cohort.warnings,
    )
