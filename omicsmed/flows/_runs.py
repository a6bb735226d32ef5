"""Keeping Prefect's record of runs true when their processes end unasked."""

import logging
import multiprocessing
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import httpx
from prefect import Flow, State, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.states import Crashed
from websockets.exceptions import WebSocketException

from omicsmed._text import printable
from omicsmed.flows._notify import notify

# Set by `serve` for the processes of its runs.
SERVED = "OMICSMED_SERVED"
UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}


def attach_to_serve() -> None:
    """In a run that `serve` started, log as `serve` does, and exit as soon as it is gone."""
    is_served = os.environ.pop(SERVED, None)
    serve = multiprocessing.parent_process()
    if not (is_served and serve):
        return
    log_lost_connections_briefly()

    def watch() -> None:
        serve.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def log_lost_connections_briefly() -> None:
    """Drop the traceback from what Prefect logs when its server goes away, which is no bug."""
    for handler in logging.getLogger().handlers:
        handler.addFilter(_without_connection_traceback)


def _without_connection_traceback(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    if record.name.startswith("prefect") and _is_lost_connection(error):
        record.exc_info = record.exc_text = None
    return True


def _is_lost_connection(error: BaseException | None) -> bool:
    """Tell whether an error is a fault of the connection, or was raised for one."""
    if error is None:
        return False
    if isinstance(error, ConnectionError | httpx.TransportError | WebSocketException):
        return True
    return _is_lost_connection(error.__cause__)


def read_runs(client: SyncPrefectClient, **where: object) -> list[FlowRun]:
    """List the flow runs that pass a filter, given as the fields of a `FlowRunFilter`."""
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(where))


def close_children(client: SyncPrefectClient, runs: Iterable[FlowRun], message: str) -> None:
    """Mark as crashed the studies and tasks of dead runs, which would show as running for ever."""
    ids = [run.id for run in runs]
    studies = read_runs(client, parent_flow_run_id={"any_": ids}, **UNFINISHED)
    for study in studies:
        client.set_flow_run_state(study.id, Crashed(message=message), force=True)
    tasks = {"flow_run_id": {"any_": ids + [study.id for study in studies]}, **UNFINISHED}
    for task in client.read_task_runs(task_run_filter=TaskRunFilter.model_validate(tasks)):
        client.set_task_run_state(task.id, Crashed(message=message), force=True)


def after_a_stop(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """Notify of a crash or a cancellation. If the run's process died, its parent calls this."""
    name = Path(flow_run.parameters.get("study") or flow_run.parameters.get("folder", "")).name
    ending = "Crashed" if state.is_crashed() else "Cancelled"
    notify(printable(f"{name}: {ending}"), state.message or f"{ending}.")
    if state.is_crashed():
        with get_client(sync_client=True) as client:
            close_children(client, [flow_run], "The process of its run was gone.")
