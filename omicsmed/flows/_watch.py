"""What `serve` does between runs: it frees a dead run's slot, and knows whether work can start."""

import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from omicsmed.flows._runs import UNFINISHED, close_children, read_runs
from omicsmed.flows._server import HOST, port_fault

CATCH_UP = "catch-up"
# Checks in a row that must agree before anything is mended or anyone is told: two minutes, at
# Prefect's usual interval of 10 s.
CHECKS_TO_AGREE = 12
# How long a run may go on while due runs are dropped.
LONG_RUN = timedelta(hours=1)
# How long a due run may wait for the runner.
LONG_WAIT = timedelta(minutes=5)
# The server schedules no run that is months ahead, so only one within this time can be missing.
_SCHEDULED_AHEAD = timedelta(days=30)
# A check that takes longer than this counts as unanswered.
_SLOW_CHECK_SECONDS = 60
_SCHEDULED = {"state": {"type": {"any_": ["SCHEDULED"]}}}


class Watch:
    """Checks one deployment's health, and frees the slot of a run whose process is gone.

    `is_working` tells whether any process is at its studies, and `next_due` when the schedule will
    next fire. `tell` takes a subject and a text for the operator.
    """

    def __init__(
        self,
        client: SyncPrefectClient,
        deployment: UUID,
        is_working: Callable[[], bool],
        next_due: Callable[[], datetime],
        tell: Callable[[str, str], None],
    ) -> None:
        self._client, self._id = client, deployment
        self._is_working, self._next_due, self._tell = is_working, next_due, tell
        self._trouble: str | None = "It is starting."
        self._expires = float("inf")
        self._checks_in_trouble = 0
        # The unfinished runs that have no process, and for how many checks in a row.
        self._stranded: set[UUID] = set()
        self._checks_stranded = 0

    @property
    def trouble(self) -> str | None:
        """Why no work can start, as of the last check."""
        if time.monotonic() > self._expires:
            return "The Prefect server is slow to answer, or does not."
        return self._trouble

    def recover(self) -> None:
        """Unless a process is at work, end the unfinished runs, free their slot, and catch up."""
        if self._is_working():
            return
        client, message = self._client, "Its process was gone."
        dead = self._runs(**UNFINISHED)
        for run in dead:
            client.set_flow_run_state(run.id, Crashed(message=message), force=True)
        deployment = client.read_deployment(self._id)
        limit = deployment.global_concurrency_limit
        if limit and limit.active_slots:
            free = GlobalConcurrencyLimitUpdate(active_slots=0)
            client.update_global_concurrency_limit(limit.name, free)
        elif not dead:
            return
        if dead:
            close_children(client, dead, message)
        # The server has cancelled the runs that fell due while the slot was taken. A run that
        # takes the machine down must not be made up for again and again, though.
        catch_up = not (deployment.paused or any(CATCH_UP in run.tags for run in dead))
        if catch_up:
            client.create_flow_run_from_deployment(self._id, tags=[CATCH_UP])
        sequel = "One run starts now to catch up." if catch_up else "The schedule has the next."
        self._tell("Crashed", f"A run was cut short, and its process is gone. {sequel}")

    def check(self) -> None:
        """Ask the server once. Mend, or tell of, any trouble that has lasted."""
        try:
            deployment = self._client.read_deployment(self._id)
            going = self._runs(**UNFINISHED)
            self._trouble = self._obstacle(deployment, going)
            self._mend(deployment, going)
        except ObjectNotFound:
            self._trouble = "Its deployment was deleted. Restart `omicsmed serve`."
        except Exception as error:
            self._trouble = f"The Prefect server cannot be used ({type(error).__name__})."
        if not self._trouble and self._checks_in_trouble >= CHECKS_TO_AGREE:
            self._tell("Recovered", "Work can start again.")
        self._checks_in_trouble = self._checks_in_trouble + 1 if self._trouble else 0
        if self._checks_in_trouble == CHECKS_TO_AGREE:
            self._tell("No work can start", self._trouble or "")

    @contextmanager
    def checking(self, seconds: float) -> Iterator[None]:
        """Check at this interval while the block runs."""
        ended = threading.Event()

        def loop() -> None:
            while not ended.wait(seconds):
                self._expires = time.monotonic() + seconds + _SLOW_CHECK_SECONDS
                self.check()

        threading.Thread(target=contextvars.copy_context().run, args=[loop], daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def _obstacle(self, deployment: DeploymentResponse, going: list[FlowRun]) -> str | None:
        """Say why no work can start, if that is so. `going` lists the unfinished runs."""
        now, limit = datetime.now(UTC), deployment.global_concurrency_limit
        if deployment.paused or not any(one.active for one in deployment.schedules):
            return "Its schedule is paused. Resume it in Prefect's UI."
        if limit and limit.limit == 0:
            return "Its concurrency limit is 0. Restart `omicsmed serve`."
        for run in going:
            began = run.start_time or run.expected_start_time or now
            dropped = {"type": {"any_": ["CANCELLED"]}}
            since = {"after_": began, "before_": now}
            if now - began > LONG_RUN and self._runs(state=dropped, expected_start_time=since):
                return (
                    f"Due runs are being dropped, as {run.name} has been going since "
                    f"{began:%Y-%m-%d %H:%M} UTC. Cancel it, or give its studies a `time_limit`."
                )
        if self._runs(next_scheduled_start_time={"before_": now - LONG_WAIT}, **_SCHEDULED):
            return "Due runs are not being started. Restart `omicsmed serve`."
        if not self._runs(**_SCHEDULED) and self._next_due() < now + _SCHEDULED_AHEAD:
            return "The Prefect server schedules no runs. Check that its scheduler is on."
        return None

    def _mend(self, deployment: DeploymentResponse, going: list[FlowRun]) -> None:
        """Recover once the same runs have held the slot with no process for enough checks."""
        limit, ids = deployment.global_concurrency_limit, {run.id for run in going}
        is_slot_taken = going or (limit and limit.active_slots)
        if not is_slot_taken or self._is_working():
            self._checks_stranded = 0
            return
        if ids != self._stranded:
            self._stranded, self._checks_stranded = ids, 0
        self._checks_stranded += 1
        if self._checks_stranded >= CHECKS_TO_AGREE:
            self._checks_stranded = 0
            self.recover()
        elif self._checks_stranded > 1:
            self._trouble = self._trouble or "A run that has no process holds the only slot."

    def _runs(self, **where: object) -> list[FlowRun]:
        return read_runs(self._client, deployment_id={"any_": [self._id]}, **where)


@contextmanager
def health_endpoint(port: int, watch: Watch) -> Iterator[None]:
    """Answer any GET on loopback with 200, or with 503 and why no work can start."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            trouble = watch.trouble
            self.send_response(503 if trouble else 200)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{trouble or 'OK'}\n".encode())

        def log_message(self, *_: object) -> None:
            """Log nothing: a line for every probe would drown the log."""

    try:
        server = ThreadingHTTPServer((HOST, port), Handler)
    except OSError as error:
        raise port_fault(port, error, "health_port") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
