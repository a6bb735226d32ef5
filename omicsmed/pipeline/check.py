"""Finding what a run would refuse, short of reading the matrix's values."""

from pathlib import Path
from typing import NamedTuple

from omicsmed._progress import Progress, silent
from omicsmed.analysis.participants import Participants
from omicsmed.io.files import cache_folder
from omicsmed.io.hub import download as hub
from omicsmed.io.ingest import is_h5ad
from omicsmed.io.matrix.header import read_header
from omicsmed.io.tables.annotation import read_annotation
from omicsmed.io.tables.exclusions import read_exclusions
from omicsmed.pipeline.cohorts import read_cohort
from omicsmed.pipeline.locate import is_remote, locate
from omicsmed.schemas.study import Study


class Checked(NamedTuple):
    """What a run would use."""

    people: Participants
    n_cpgs: int | None  # None if only a matrix's head is at hand
    dropped_cpgs: dict[str, int]
    remarks: tuple[list[str], list[str]]


def check_study(study: Study, progress: Progress = silent) -> Checked:
    """Read the tables and the lists. Of a remote matrix, only the head is downloaded."""

    def local(name: str) -> Path:
        return locate(name, study.cache_dir, offline=study.offline, progress=progress)

    tables = [local(name) for name in study.clinical]
    exclusions = [read_exclusions(local(name)) for name in study.exclude]
    matrices = [_head(name, study) or local(name) for name in study.methylation]
    people = Participants.of_cohort(read_cohort(study, matrices, tables), study)
    annotation = read_annotation(local(study.annotation)) if study.annotation else None
    notes = [*people.summary.notes, *(note for one in exclusions for note in one.notes)]
    notes += [] if annotation is None else annotation.attrs["notes"]
    return Checked(people, None, {}, (notes, people.summary.warnings))


def _head(name: str, study: Study) -> Path | None:
    if not is_remote(name):
        return None
    head = hub.fetch_head(name, cache_folder(study.cache_dir), offline=study.offline)
    # With a sample a line, the first lines do not name them all.
    return head if is_h5ad(head) or read_header(head).cpgs_in_rows else None
