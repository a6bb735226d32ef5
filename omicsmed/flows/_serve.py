"""Registering a deployment with a Prefect server, and running its runs until told to stop."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.runner import Runner
from prefect.schedules import Schedule
from prefect.settings import get_current_settings, temporary_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from omicsmed import __version__
from omicsmed._errors import InputError
from omicsmed.flows._plan import Plan
from omicsmed.flows._server import HOST, own_server

# A run that is due while another is going is dropped, so missed times never pile up.
_ONE_AT_A_TIME = ConcurrencyLimitConfig(
    limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
)


@dataclass(frozen=True)
class Server:
    """The Prefect server in use."""

    ui: str
    is_own: bool
    has_password: bool


def serve(plan: Plan, schedule: Schedule, port: int, ready: Callable[[Server], None]) -> None:
    """Run the plan on its schedule until SIGINT or SIGTERM. `ready` is called once it is set up."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit(0))
    with _connected(plan.name, port) as server:
        runner = Runner(plan.name, limit=None, pause_on_shutdown=False)
        deployment = asyncio.run(
            runner.aadd_flow(
                plan.flow,
                plan.name,
                schedule=schedule,
                parameters=plan.parameters,
                concurrency_limit=_ONE_AT_A_TIME,
                description="Served by `omicsmed serve`.",
                version=__version__,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        )
        if server.is_own or not any(history.is_running() for history in plan.histories.values()):
            _close_stranded_runs(deployment)
        ready(server)
        signal.signal(signal.SIGINT, runner.handle_sigterm)
        try:
            asyncio.run(runner.start())
        except Exception:
            _require_answer()
            raise


@contextmanager
def _connected(name: str, port: int) -> Iterator[Server]:
    settings = get_current_settings()
    if settings.api.url:
        _require_answer()
        yield Server(_shown(settings.ui_url or settings.api.url), False, False)
        return
    secret = settings.server.api.auth_string or settings.api.auth_string
    password = secret.get_secret_value() if secret else None
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{direct},{HOST}" if direct else HOST
    with own_server(settings.home / "omicsmed" / name, port, password) as address:
        # The threads of a run's process see only the settings that it was started with.
        os.environ["PREFECT_API_URL"] = url = f"{address}/api"
        if password:
            os.environ["PREFECT_API_AUTH_STRING"] = password
        with temporary_settings({"api.url": url, "api.auth_string": password}):
            yield Server(address, True, bool(password))


def _require_answer() -> None:
    """Explain a server that cannot be used."""
    url = str(get_current_settings().api.url)
    if not url.startswith(("http://", "https://")):
        raise InputError("PREFECT_API_URL must be like http://127.0.0.1:4200/api. Correct it.")
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except (httpx.HTTPError, RuntimeError) as error:
        # The client wraps the failure of its first request.
        fault = error.__cause__ if isinstance(error, RuntimeError) and error.__cause__ else error
        status = fault.response.status_code if isinstance(fault, httpx.HTTPStatusError) else None
        if status in (401, 403):
            raise InputError(
                f"The Prefect server at {_shown(url)} refused the request. Set "
                "PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY to its key."
            ) from None
        if status in (404, 405):
            raise InputError(
                f"{_shown(url)} is not a Prefect API. PREFECT_API_URL usually ends in /api."
            ) from None
        raise ConnectionError(
            f"The Prefect server at {_shown(url)} cannot be used: "
            f"{f'HTTP {status}' if status else fault}. Start it, or correct PREFECT_API_URL."
        ) from None


def _shown(url: str) -> str:
    return str(httpx.URL(url).copy_with(userinfo=b""))


def _close_stranded_runs(deployment: UUID) -> None:
    """End the runs whose processes were killed. Each would hold the only slot for good."""
    unfinished = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}},
        }
    )
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=unfinished)
        if runs:
            studies = {"parent_flow_run_id": {"any_": [run.id for run in runs]}}
            runs += client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(studies))
        for run in runs:
            if run.state and not run.state.is_final():
                message = "Its process was gone when `omicsmed serve` started."
                client.set_flow_run_state(run.id, Crashed(message=message), force=True)
