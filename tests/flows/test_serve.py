"""`omicsmed serve` with a server of its own."""

import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest
from cohorts import write_study
from flows.services import EVERY_FEW_SECONDS, Api, Service, environment, free_port, until
from typer.testing import CliRunner

from omicsmed.cli import app
from omicsmed.flows import _plan
from omicsmed.pipeline.history import History

PASSWORD = "someone:only-for-this-test"
NEW_YEAR = "0 0 1 1 *"


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "studies")


@pytest.fixture
def refused(monkeypatch):
    """Run a command that must stop at its checks, and return what it printed."""
    monkeypatch.setattr("omicsmed.flows._serve.serve", lambda *_: pytest.fail("it was served"))

    def run(*arguments):
        result = CliRunner().invoke(app, ["serve", *map(str, arguments)])
        assert result.exit_code == 2, result.output
        return result.output

    return run


@pytest.mark.parametrize("cron", ["", "nightly", "0 2 * *", "0 25 * * *", "0 0 31 2 *"])
def test_a_schedule_that_never_fires(refused, study, cron):
    assert "names no time" in refused(study, "--cron", cron)


def test_an_unknown_time_zone(refused, study):
    assert "'Europe/London'" in refused(study, "--cron", NEW_YEAR, "--timezone", "Europe/Londn")


def test_studies_that_cannot_run(refused, study, tmp_path):
    assert "no study file" in refused(tmp_path / "absent.toml", "--cron", NEW_YEAR)
    assert "no .toml study" in refused(tmp_path, "--cron", NEW_YEAR)
    assert "is a file" in refused(study, "--cron", NEW_YEAR, "--out", study)
    (study.parent / "clinical.tsv").unlink()
    assert "no file" in refused(study, "--cron", NEW_YEAR)
    assert "study.toml: There is no file" in refused(study.parent, "--cron", NEW_YEAR)


def test_a_folder_is_served_despite_some_broken_studies(study, tmp_path):
    study.with_name("broken.toml").write_text("not toml")
    study.with_name("twin.toml").write_text(study.read_text() + 'out = "study-results"')
    plan = _plan.plan_of(str(study.parent), {})
    assert list(plan.histories) == [str(study)]
    assert [problem.partition(":")[0] for problem in plan.problems] == ["broken.toml", "twin.toml"]
    apart = _plan.plan_of(str(study.parent), {"out": str(tmp_path)}).histories.values()
    assert [history.folder for history in apart] == [tmp_path / "study", tmp_path / "twin"]
    assert _plan.plan_of(str(write_study(tmp_path / "b/studies").parent), {}).name != plan.name


def serve_command(study, cron, port):
    return [sys.executable, "-m", "omicsmed", "serve", study, "--cron", cron, "--port", str(port)]


def test_a_port_in_use(study, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = serve_command(study, NEW_YEAR, taken.getsockname()[1])
        done = subprocess.run(command, env=environment(tmp_path), capture_output=True, text=True)
    assert done.returncode == 2
    assert "Give another --port" in done.stderr


def test_a_server_that_does_not_answer(study, tmp_path):
    env = environment(tmp_path, PREFECT_CLIENT_MAX_RETRIES="0")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        env["PREFECT_API_URL"] = f"http://127.0.0.1:{deaf.getsockname()[1]}/api"
        command = serve_command(study, NEW_YEAR, 0)
        done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Start it, or correct PREFECT_API_URL" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_schedule_through_a_kill_and_restarts(study, tmp_path, cache):
    port, history = free_port(), History(study.parent / "study-results")
    env = environment(tmp_path / "prefect", PREFECT_SERVER_API_AUTH_STRING=PASSWORD)
    api = Api(port, PASSWORD)

    def started(stack, cron, log):
        service = stack.enter_context(
            Service(serve_command(study, cron, port), tmp_path / log, env)
        )
        until(lambda: f"Prefect UI: http://127.0.0.1:{port}\n" in service.output(), service)
        return service

    with ExitStack() as stack:
        # The first run is held at the study's lock, as by a run of another deployment.
        with history.sole_run(pytest.fail):
            serve = started(stack, EVERY_FEW_SECONDS, "first.log")
            (deployment,) = api.post("/deployments/filter")
            assert Api(port).request("POST", "/deployments/filter", {}).status_code == 401
            page = httpx.get(f"http://127.0.0.1:{port}", headers=HTML, **DIRECT)
            assert "<script" in page.raise_for_status().text
            assert not api.request("GET", "/admin/settings").json()["server"]["analytics_enabled"]
            assert listening(serve) == {"127.0.0.1"}

            until(lambda: "Waiting for another run" in serve.output(), serve)
            until(lambda: api.in_state("CANCELLED"), serve)
            (held,) = api.in_state("RUNNING")
            assert not history.link.exists()
            second = subprocess.run(
                serve_command(study, NEW_YEAR, 0), env=env, capture_output=True, text=True
            )
            assert second.returncode == 2
            assert "Another `omicsmed serve`" in second.stderr

            # The server is not in the group that is killed, so must notice for itself.
            assert serve.stop(signal.SIGKILL, whole_group=True) == -signal.SIGKILL

        serve = started(stack, EVERY_FEW_SECONDS, "second.log")
        assert api.ended(held)["type"] == "CRASHED"
        done = until(lambda: api.in_state("COMPLETED"), serve)[0]
        assert (done["state_name"], done["auto_scheduled"]) == ("Completed", True)
        assert (history.link / "report.html").exists()
        assert "temporary server" not in serve.output()

        with history.sole_run(lambda: None):
            waits = serve.output().count("Waiting for another run")
            (held,) = until(lambda: blocked(serve, waits) and api.in_state("RUNNING"), serve)
            # As Ctrl-C does.
            assert serve.stop(signal.SIGINT, whole_group=True) == 0
        assert "Traceback" not in serve.output()

        serve = started(stack, NEW_YEAR, "third.log")
        (kept,) = api.post("/deployments/filter")
        assert (kept["id"], kept["paused"]) == (deployment["id"], False)
        assert [(one["schedule"]["cron"], one["active"]) for one in kept["schedules"]] == [
            (NEW_YEAR, True)
        ]
        assert api.ended(held)
        assert serve.stop(signal.SIGTERM) == 0
        assert "Traceback" not in serve.output()


HTML = {"Accept": "text/html"}
DIRECT = {"follow_redirects": True, "trust_env": False, "timeout": 120}


def blocked(serve, waits):
    return serve.output().count("Waiting for another run") > waits


def listening(service):
    sockets = [one for member in service.family() for one in member.net_connections()]
    return {one.laddr.ip for one in sockets if one.status == "LISTEN"}
