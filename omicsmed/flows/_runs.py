"""Keeping Prefect's record of runs true when their processes end unasked."""

import multiprocessing
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from prefect import Flow, State, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.states import Crashed

from omicsmed._text import printable
from omicsmed.flows._notify import notify

# Set by `serve` for the processes of its runs.
SERVED = "OMICSMED_SERVED"
UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}


def end_with_serve() -> None:
    """In a run that `serve` started, exit as soon as `serve` is gone."""
    if not (os.environ.pop(SERVED, None) and (serve := multiprocessing.parent_process())):
        return

    def watch() -> None:
        serve.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def read_runs(client: SyncPrefectClient, **where: object) -> list[FlowRun]:
    """The flow runs that pass the fields of a `FlowRunFilter`."""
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
    """The hook for a crash or a cancellation. If the run's process died, its parent calls it."""
    name = Path(flow_run.parameters.get("study") or flow_run.parameters.get("folder", "")).name
    ending = "Crashed" if state.is_crashed() else "Cancelled"
    notify(printable(f"{name}: {ending}"), state.message or f"{ending}.")
    if state.is_crashed():
        with get_client(sync_client=True) as client:
            close_children(client, [flow_run], "The process of its run was gone.")
