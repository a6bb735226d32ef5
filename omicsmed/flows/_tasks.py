"""The steps of a study's process as tasks."""

import errno
import os
from typing import Any

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun

from omicsmed._errors import InputError
from omicsmed._text import printable
from omicsmed.flows._process import Stopped, StudyProcess
from omicsmed.io.cache.locks import Busy
from omicsmed.io.hub.download import DownloadError

# Faults of a disk that another try will not mend.
_LASTING = (errno.EACCES, errno.EPERM, errno.EROFS)


class StepFailed(Exception):
    """Wraps a step's error, to keep its text out of the task's state, where Prefect copies it."""

    def __init__(self, error: Exception) -> None:
        super().__init__(error)
        self.error = error

    def __str__(self) -> str:
        return public_reason(self.error)

    def __repr__(self) -> str:
        return repr(self.error)  # for the log, which may say everything


def public_reason(error: Exception) -> str:
    """Say why a run failed, without quoting a file's contents or naming a sample's file."""
    if isinstance(error, InputError):
        return "Bad input: the log names it."
    if isinstance(error, DownloadError):
        return "A download failed: the log names it."
    if isinstance(error, Stopped):
        return str(error)
    if isinstance(error, Busy):
        return "Another process held a lock for too long: the log names it."
    if isinstance(error, MemoryError):
        return "Out of memory."
    if isinstance(error, OSError) and error.errno:
        return f"{os.strerror(error.errno)}: the log says more."
    return f"{type(error).__name__}: the log says more."


def call(process: StudyProcess, step: str, *arguments: object) -> Any:
    """Run a step, with its log as that of the current flow or task."""
    logger = get_run_logger()
    try:
        return process.call(
            step, *arguments, log=lambda level, line: logger.log(level, "%s", printable(line))
        )
    except Exception as error:
        raise StepFailed(error) from None


def _is_worth_retrying(_task: "Task[..., Any]", _run: TaskRun, state: State[Any]) -> bool:
    """Tell whether a task met a fault of the network or a disk that may pass."""
    fault = state.data.error if isinstance(state.data, StepFailed) else None
    return (
        isinstance(fault, OSError) and not isinstance(fault, Busy) and fault.errno not in _LASTING
    )


def _as_task(step: str) -> "Task[[StudyProcess], Any]":
    """Make a Prefect task that runs the method of `Rerun` with this name."""

    def run(process: StudyProcess) -> Any:
        return call(process, step)

    # Prefect tells tasks apart by their functions' names.
    run.__name__ = run.__qualname__ = step
    # It would key its cache on the names of files. The steps keep their own, keyed on contents.
    return task(
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=2,
        retry_delay_seconds=[10, 60],
        retry_condition_fn=_is_worth_retrying,
    )(run)


fetch = _as_task("fetch")
validate = _as_task("validate")
ingest = _as_task("ingest")
analyse = _as_task("analyse")
report = _as_task("report")
publish = _as_task("publish")
