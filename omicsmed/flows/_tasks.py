"""The pipeline's steps as tasks. They pass paths and small records.

Each imports its step when called, so that a run with nothing to do never loads the kernels.
"""

import errno
from functools import partial
from pathlib import Path
from typing import Any

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun

from omicsmed._progress import Progress
from omicsmed._text import printable
from omicsmed.pipeline import inputs as files
from omicsmed.pipeline.history import History
from omicsmed.pipeline.inputs import Inputs
from omicsmed.pipeline.work import Work
from omicsmed.schemas.study import Study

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
def validate(study: Study, inputs: Inputs, work: Work) -> None:
    """Choose and encode the samples."""
    from omicsmed.pipeline.validate import validate

    validate(study, inputs, work, _logged())


@_step
def ingest(study: Study, inputs: Inputs) -> Path:
    """Make the matrix's store, unless the cache has it."""
    from omicsmed.pipeline.stores import ingest

    return ingest(study, inputs, _logged())


@_step
def analyse(study: Study, inputs: Inputs, store: Path, work: Work) -> None:
    """Run the estimator and the test of every CpG."""
    from omicsmed.pipeline.analyse import analyse

    analyse(study, inputs, store, work, _logged())


@_step
def annotate(store: Path, work: Work) -> None:
    """Name the genes and write the tables."""
    from omicsmed.pipeline.annotate import annotate

    annotate(store, work, _logged())


@_step
def publish(work: Work, history: History) -> Path:
    """Write a new dated folder and move `latest` to it."""
    from omicsmed.pipeline.publish import publish

    return history.add(partial(publish, work, progress=_logged()))


def _logged() -> Progress:
    logger, seen = get_run_logger(), set()

    def log(stage: str, fraction: float | None) -> None:
        if stage not in seen:
            seen.add(stage)
            logger.info("%s", printable(stage))

    return log
