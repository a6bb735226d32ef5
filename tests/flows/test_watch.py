"""The health and the self-repair of a deployment, on a server with no scheduler and no runner."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from uuid import uuid4

import httpx
import pytest
from flows.services import free_port
from prefect.client.schemas.actions import DeploymentScheduleCreate, GlobalConcurrencyLimitUpdate
from prefect.client.schemas.schedules import CronSchedule
from prefect.states import Cancelled, Pending, Running, Scheduled

from omicsmed import InputError
from omicsmed.flows import _watch
from omicsmed.flows._runs import read_runs

pytestmark = pytest.mark.slow


@pytest.fixture
def served(client, monkeypatch):
    monkeypatch.setattr(_watch, "CHECKS_TO_AGREE", 3)
    schedule = DeploymentScheduleCreate(schedule=CronSchedule(cron="0 2 * * *"), active=True)
    flow = client.create_flow_from_name("watched")
    served = SimpleNamespace(working=False, told=[], due=datetime.now(UTC) + timedelta(days=200))
    served.id = client.create_deployment(
        flow, str(uuid4()), schedules=[schedule], concurrency_limit=1
    )
    served.watch = _watch.Watch(
        client,
        served.id,
        lambda: served.working,
        lambda: served.due,
        lambda subject, _: served.told.append(subject),
    )
    return served


def checked(served, times=1):
    for _ in range(times):
        served.watch.check()
    return served.watch.trouble


def start(client, run):
    for state in (Pending(), Running()):
        client.set_flow_run_state(run.id, state)
    assert client.read_flow_run(run.id).state.is_running()


def catch_ups(client, served):
    return read_runs(client, deployment_id={"any_": [served.id]}, tags={"all_": [_watch.CATCH_UP]})


def test_a_dead_run_is_closed_and_caught_up_once(client, served):
    start(client, run := client.create_flow_run_from_deployment(served.id))
    served.working = True
    served.watch.recover()
    assert checked(served, 4) is None
    assert client.read_flow_run(run.id).state.is_running()

    served.working = False
    assert "holds the only slot" in checked(served, 2)
    assert checked(served) is None
    assert client.read_flow_run(run.id).state.is_crashed()
    (catch_up,) = catch_ups(client, served)
    start(client, catch_up)
    served.watch.recover()
    assert [run.state_name for run in catch_ups(client, served)] == ["Crashed"]
    assert served.told == ["Crashed"] * 2


def test_a_slot_that_no_run_holds_is_freed(client, served):
    served.watch.recover()
    assert not catch_ups(client, served)
    taken = GlobalConcurrencyLimitUpdate(active_slots=1)
    client.update_global_concurrency_limit(f"deployment:{served.id}", taken)
    checked(served, 3)
    start(client, *catch_ups(client, served))


def test_a_long_run_is_trouble_only_once_it_costs_a_due_one(client, served, monkeypatch):
    start(client, client.create_flow_run_from_deployment(served.id))
    served.working = True
    monkeypatch.setattr(_watch, "LONG_RUN", timedelta(0))
    assert checked(served) is None
    client.set_flow_run_state(client.create_flow_run_from_deployment(served.id).id, Cancelled())
    assert "Due runs are being dropped" in checked(served)


def test_health_says_why_no_work_can_start(client, served):
    port = free_port()

    def health(times=1):
        checked(served, times)
        answer = httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False, timeout=120)
        assert answer.status_code == (200 if answer.text == "OK\n" else 503)
        return answer.text

    with _watch.health_endpoint(port, served.watch):
        with pytest.raises(InputError, match="health_port"), _watch.health_endpoint(port, None):
            pass
        assert "starting" in health(0)
        assert health() == "OK\n"
        client.pause_deployment(served.id)
        assert "paused" in health(5)
        client.resume_deployment(served.id)
        assert health() == "OK\n"
        assert served.told == ["No work can start", "Recovered"]

        served.due = datetime.now(UTC)
        assert "schedules no runs" in health()
        overdue = Scheduled(scheduled_time=datetime.now(UTC) - timedelta(hours=1))
        client.create_flow_run_from_deployment(served.id, state=overdue)
        assert "not being started" in health()
        client.delete_deployment(served.id)
        assert "deleted" in health()
