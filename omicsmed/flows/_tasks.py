"""The pipeline's steps as tasks."""

import errno
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun

from omicsmed._progress import Progress, logged
from omicsmed.pipeline import inputs as files
from omicsmed.pipeline.history import History
from omicsmed.pipeline.inputs import Inputs
from omicsmed.schemas.study import Study

if TYPE_CHECKING:
    from omicsmed.pipeline.steps import Steps

_LASTING = (errno.EACCES, errno.EPERM, errno.EROFS)


def _may_pass(_task: "Task[..., Any]", _run: TaskRun, state: State[Any]) -> bool:
    """Only a fault of the network or a disk is worth another try."""
    fault = state.data
    return isinstance(fault, OSError) and fault.errno not in _LASTING


# Prefect would key its cache on the names of files. The steps keep their own, keyed on contents.
_step = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=[10, 60],
    retry_condition_fn=_may_pass,
)


@_step
def fetch(study: Study) -> Inputs:
    """Bring downloads up to date, and take every file's checksum."""
    return files.fetch(study, refresh=True, progress=_logged())


@_step
def validate(steps: "Steps") -> None:
    """Read the tables and choose the samples."""
    steps.progress = _logged()
    steps.validate()


@_step
def ingest(steps: "Steps") -> None:
    """Make the matrix's store, unless the cache has it."""
    steps.progress = _logged()
    steps.ingest()


@_step
def analyse(steps: "Steps") -> None:
    """Run the estimator, the test of every CpG and the repeats."""
    steps.progress = _logged()
    steps.analyse()


@_step
def report(steps: "Steps") -> None:
    """Write the tables, the figures and the page."""
    steps.progress = _logged()
    steps.report()


@_step
def publish(steps: "Steps", history: History) -> Path:
    """Write a new dated folder and move `latest` to it."""
    return history.add(steps.publish)


def _logged() -> Progress:
    return logged(get_run_logger())
