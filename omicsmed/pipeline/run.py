"""All the steps in order, in this process."""

from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed.pipeline.analyse import analyse
from omicsmed.pipeline.annotate import annotate
from omicsmed.pipeline.inputs import fetch
from omicsmed.pipeline.publish import publish, require_free
from omicsmed.pipeline.stores import ingest
from omicsmed.pipeline.validate import validate
from omicsmed.pipeline.work import workspace
from omicsmed.schemas.result import Result
from omicsmed.schemas.study import Study


def output_folder(study: Study) -> Path:
    """Where a study's results go."""
    if study.out is None:
        raise InputError("Say where the results should go: give --out FOLDER.")
    return study.out


def run_study(study: Study, *, force: bool = False, progress: Progress = silent) -> Result:
    """Analyse a study and publish its results, picking up the steps that an earlier try did."""
    out = output_folder(study)
    require_free(out, force)
    inputs = fetch(study, progress=progress)
    with workspace(study, inputs, out) as work:
        validate(study, inputs, work, progress)
        store = ingest(study, inputs, progress)
        analyse(study, inputs, store, work, progress)
        annotate(store, work, progress)
        return publish(work, out, force=force, progress=progress)
