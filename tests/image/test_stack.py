"""The stack of docker/compose.yaml, brought up by Docker Compose on Docker or on podman."""

import json
import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

import httpx
import pytest
from cohorts import write_study
from flows.services import Api, Service, free_port, until
from running import headline, read_result, run

pytestmark = pytest.mark.image
COMPOSE_FILE = Path(__file__).parents[2] / "docker/compose.yaml"
PASSWORD = "only-for-this-test"


class Compose:
    """Runs Docker Compose on one project."""

    def __init__(self, command, env):
        self._command, self._env = command, env

    def attempt(self, *arguments):
        command = [*self._command, *arguments]
        return subprocess.run(command, env=self._env, capture_output=True, text=True, timeout=900)

    def __call__(self, *arguments):
        done = self.attempt(*arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def up(self):
        """Start the stack, and wait until every service passes its health check."""
        self("up", "--detach", "--no-build", "--wait")


@contextmanager
def podman_as_docker(project, log):
    """Serve podman's Docker API for Compose, and yield its address.

    Podman leaves health checks to systemd, which a CI machine lacks, so they are run from here.
    """
    ended = threading.Event()

    def run_health_checks():
        listing = ["podman", "ps", "--quiet", f"--filter=name={project}"]
        while not ended.wait(5):
            for container in subprocess.run(listing, capture_output=True, text=True).stdout.split():
                subprocess.run(["podman", "healthcheck", "run", container], capture_output=True)

    # Not in pytest's folder, whose path can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder, "podman.sock")
        command = ["podman", "system", "service", "--time=0", f"unix://{socket}"]
        with Service(command, log, os.environ) as service:
            until(socket.exists, service)
            checks = threading.Thread(target=run_health_checks)
            checks.start()
            try:
                yield f"unix://{socket}"
            finally:
                ended.set()
                checks.join()


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def compose(engine, image, port, tmp_path):
    """The stack, set up as docs/deploy.md says but not started. It is removed afterwards."""
    for name in ("studies", "results"):
        (tmp_path / name).mkdir()
    (tmp_path / "results").chmod(0o777)
    (tmp_path / ".env").write_text(
        f"PREFECT_PASSWORD={PASSWORD}\n"
        "POSTGRES_PASSWORD=also/only@this:test\n"
        f"PREFECT_PORT={port}\n"
        f"OMICSMED_STUDIES={tmp_path / 'studies'}\n"
        f"OMICSMED_RESULTS={tmp_path / 'results'}\n"
        f"OMICSMED_USER={os.getuid() or 4321}:{os.getgid() or 4321}\n"
        'OMICSMED_CRON="* * * * * */20"\n'
    )
    images = {"prefect": {"image": image}, "omicsmed": {"image": image}}
    if postgres := os.environ.get("OMICSMED_TEST_POSTGRES_IMAGE"):
        images["postgres"] = {"image": postgres}
    (tmp_path / "images.yaml").write_text(json.dumps({"services": images}))

    project = f"omicsmed-test-{uuid4().hex[:8]}"
    program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    files = ["--file", COMPOSE_FILE, "--file", tmp_path / "images.yaml"]
    command = [*program, "--project-name", project, "--env-file", tmp_path / ".env", *files]
    with ExitStack() as stack:
        env = dict(os.environ)
        if Path(engine).name == "podman":
            service = podman_as_docker(project, tmp_path / "podman.log")
            env["DOCKER_HOST"] = stack.enter_context(service)
        compose = Compose(command, env)
        yield compose
        print(compose.attempt("logs", "--tail=100").stdout)  # pytest shows it if the test failed
        compose.attempt("down", "--volumes", "--timeout=5")


def test_a_scheduled_study_is_published_and_its_history_outlives_the_containers(
    compose, port, tmp_path
):
    study, results = write_study(tmp_path / "studies"), tmp_path / "results/study"
    api = Api(port, f"admin:{PASSWORD}")

    def runs_named(state):
        return api.runs(state={"name": {"any_": [state]}}, name={"any_": ["study"]})

    compose.up()
    (deployment,) = api.post("/deployments/filter")
    (first_run,) = until(lambda: runs_named("Completed"))
    first = (results / "latest").resolve()
    assert (first / "report.html").exists()
    plain = run(study, out=tmp_path / "plain")
    assert headline(read_result(first)) == pytest.approx(headline(plain), rel=1e-6)
    page = httpx.get(f"http://127.0.0.1:{port}", trust_env=False, follow_redirects=True, timeout=60)
    assert "<script" in page.raise_for_status().text
    log = compose("logs", "omicsmed")
    assert "Reading betas.tsv" in log
    assert "Compiling" not in log

    # New containers, so that only what the volumes hold can survive.
    compose("down")
    compose.up()
    assert [one["id"] for one in api.post("/deployments/filter")] == [deployment["id"]]
    assert [one["id"] for one in runs_named("Completed")] == [first_run["id"]]
    unchanged = len(runs_named("Unchanged"))
    until(lambda: len(runs_named("Unchanged")) > unchanged)
    assert list(results.glob("2*")) == [first]

    clinical = study.with_name("clinical.tsv")
    shorter = study.with_name("shorter.tsv")
    shorter.write_text("".join(clinical.read_text().splitlines(keepends=True)[:-1]))
    shorter.replace(clinical)
    until(lambda: (results / "latest").resolve() != first)
    assert read_result(results / "latest")["n_samples"] == plain["n_samples"] - 1
    assert "Reading betas.tsv" not in compose("logs", "omicsmed"), "the store must be kept"
    databases = compose("exec", "-T", "prefect", "find", "/state", "-name", "prefect.db")
    assert not databases, "the server must use PostgreSQL"

    api.request("POST", f"/deployments/{deployment['id']}/pause_deployment").raise_for_status()
    health = ["exec", "-T", "omicsmed", "omicsmed-healthy", "http://127.0.0.1:8080/health"]
    until(lambda: "paused" in compose.attempt(*health).stderr)

    for stranger in (Api(port), Api(port, "admin:wrong")):
        assert stranger.request("POST", "/deployments/filter", {}).status_code == 401
    wrong = ["exec", "-T", "--env", "PREFECT_API_AUTH_STRING=admin:wrong", "omicsmed"]
    serve = ["omicsmed", "serve", "/studies", "--out", "/results", "--cron", "0 2 * * *"]
    refused = compose.attempt(*wrong, *serve)
    assert refused.returncode == 2
    assert "refused the request" in refused.stderr
