"""The flow of one study."""

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from prefect import State, flow, get_client, get_run_logger
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Crashed, Failed

from omicsmed._errors import InputError
from omicsmed._text import printable
from omicsmed.flows import _artifacts, _tasks
from omicsmed.flows._notify import notify
from omicsmed.flows._process import Died, OverTime, Stopped, StudyProcess
from omicsmed.flows._runs import after_a_stop, attach_to_serve
from omicsmed.flows._tasks import StepFailed
from omicsmed.io.hub.download import DownloadError
from omicsmed.pipeline.study_file import load_study
from omicsmed.result.outputs import RESULT
from omicsmed.schemas.result import Result

_STALE = "A download could not be refreshed, so its cached copy was used and may be out of date."
_CANCELLATION_POLL_SECONDS = 3


class CancelledInPrefect(Stopped):
    """The run was cancelled in Prefect."""


@dataclass(frozen=True)
class _Outcome:
    """How a run that did not fail ended, with its state's name and message."""

    folder: Path
    is_new: bool
    refreshed: bool

    @property
    def name(self) -> str:
        if not self.refreshed:
            return "Unrefreshed"
        return "Completed" if self.is_new else "Unchanged"

    @property
    def message(self) -> str:
        if self.is_new:
            text = f"Results are in {self.folder}."
        else:
            text = f"Inputs and settings are unchanged since {self.folder}."
        return printable(text if self.refreshed else f"{text} {_STALE}")


def _run_name() -> str:
    return _artifacts.slug(Path(flow_run.parameters["study"]).stem)


@flow(
    name="omicsmed-study",
    flow_run_name=_run_name,
    persist_result=False,
    on_crashed=[after_a_stop],
    on_cancellation=[after_a_stop],
)
def study_flow(
    study: str,
    out: str | None = None,
    cache_dir: str | None = None,
    threads: int | None = None,
    dask_scheduler: str | None = None,
    time_limit: str | None = None,
) -> str:
    """Analyse a study into a new dated folder, unless its inputs and settings are unchanged.

    The work is done in a process of its own, which a time limit or a cancellation kills.

    Parameters
    ----------
    study
        The path of a study file, or the name of a built-in study.
    out, cache_dir, threads, dask_scheduler, time_limit
        Each replaces the study's setting of that name. A time limit is written as "02:00:00".

    Returns
    -------
    str
        The dated folder that `latest` points to.
    """
    attach_to_serve()
    given = {
        "out": out,
        "cache_dir": cache_dir,
        "threads": threads,
        "dask_scheduler": dask_scheduler,
        "time_limit": time_limit,
    }
    try:
        outcome = _run(study, {name: value for name, value in given.items() if value is not None})
        state, news = _completed(study, outcome)
    except Exception as error:
        cause = error.error if isinstance(error, StepFailed) else error
        state, news = _failed(cause), []
    if state.name != "Unchanged" and not state.is_crashed():  # the hook tells of a crash
        subject = printable(f"{Path(study).name}: {state.name}")
        notify(subject, "\n".join([state.message or "", *news]))
    # Prefect hands the caller a returned state's data, or raises it.
    return cast(str, state)


def _run(source: str, overrides: dict[str, Any]) -> _Outcome:
    limit = load_study(source, overrides).time_limit
    with StudyProcess(limit) as process, _stopping_if_cancelled(process):
        _tasks.call(process, "begin", source, overrides)
        refreshed = _fetch(process)
        if folder := _tasks.call(process, "current"):
            return _Outcome(folder, is_new=False, refreshed=refreshed)
        for task in (_tasks.validate, _tasks.ingest, _tasks.analyse, _tasks.report):
            task(process)
        return _Outcome(_tasks.publish(process), is_new=True, refreshed=refreshed)


def _fetch(process: StudyProcess) -> bool:
    """Fetch the inputs, from the cache if need be. True if every download is current."""
    try:
        return bool(_tasks.fetch(process))
    except StepFailed as online:
        if not isinstance(online.error, DownloadError):
            raise
        try:
            _tasks.call(process, "fetch_offline")
        except StepFailed as offline:
            if isinstance(offline.error, InputError):  # not cached, so the download is the cause
                raise online from None
            raise
        get_run_logger().warning("%s", printable(str(online.error)))
        return False


@contextmanager
def _stopping_if_cancelled(process: StudyProcess) -> Iterator[None]:
    """Kill the study's process if its run is cancelled while the block runs.

    Prefect does so itself only for the run of a deployment, and not for one study of a batch.
    """
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    run = context.flow_run
    ended, client = threading.Event(), get_client(sync_client=True)

    def watch() -> None:
        while not ended.wait(_CANCELLATION_POLL_SECONDS):
            with suppress(Exception):  # the study goes on while the server is away
                state = client.read_flow_run(run.id).state
                if state and (state.is_cancelling() or state.is_cancelled()):
                    process.stop(CancelledInPrefect("Cancelled in Prefect."))

    if not run.deployment_id:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _completed(source: str, outcome: _Outcome) -> tuple[State[Any], list[str]]:
    """Log and show the result. Return the final state, and a new result's headlines."""
    logger, news = get_run_logger(), []
    if outcome.is_new:
        result = Result.load(outcome.folder / RESULT)
        news = [printable(line) for line in _artifacts.headlines(result)]
        logger.info("%s", " ".join(news))
        for warning in result.warnings:
            logger.warning("%s", printable(warning))
        _artifacts.show_study(source, result, outcome.folder, [] if outcome.refreshed else [_STALE])
    logger.info("%s", outcome.message)
    return Completed(name=outcome.name, message=outcome.message, data=str(outcome.folder)), news


def _failed(error: Exception) -> State[Any]:
    """Log the error, with its traceback if it may be a bug, and return the final state."""
    if isinstance(error, InputError | OSError | Stopped):
        get_run_logger().error("%s", printable(str(error)))
    else:
        get_run_logger().error("%s", "".join(traceback.format_exception(error)))
    message = _tasks.public_reason(error)
    if isinstance(error, Died):
        return Crashed(message=message, data=error)
    if isinstance(error, CancelledInPrefect):
        return Cancelled(message=message, data=error)
    name = "TimedOut" if isinstance(error, OverTime) else "Failed"
    return Failed(name=name, message=message, data=error)
