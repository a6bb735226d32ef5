"""All the steps in order, in this process."""

from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed._progress import Progress, silent
from omicsmed.analysis.result import MediationResult
from omicsmed.io.cache.files import keeping_cache_entries
from omicsmed.pipeline.inputs import fetch
from omicsmed.pipeline.publish import require_free
from omicsmed.pipeline.steps import Steps
from omicsmed.pipeline.work import workspace
from omicsmed.schemas.study import Study


def output_folder(study: Study) -> Path:
    """Where a study's results go."""
    if study.out is None:
        raise InputError(f"Say where the results should go: give a folder as {setting('out')}.")
    return study.out.expanduser()


@keeping_cache_entries()
def run_study(study: Study, *, force: bool = False, progress: Progress = silent) -> MediationResult:
    """Analyse a study and publish its results, picking up the steps that an earlier try did."""
    out = output_folder(study)
    require_free(out, force)
    inputs = fetch(study, progress=progress)
    with workspace(study.cache_dir, inputs, out) as work:
        steps = Steps(study, inputs, work, progress)
        steps.validate()
        steps.ingest()
        steps.analyse()
        steps.report()
        return steps.publish(out, force=force)
