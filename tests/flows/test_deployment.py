"""The files in docker/ and flows/, as far as they can be run without a container engine."""

import json
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from cohorts import write_study
from flows.services import EVERY_FEW_SECONDS, Api, Service, environment, free_port, until
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"
COMPOSE = (DOCKER / "compose.yaml").read_text()
VARIABLE = re.compile(r"\$\{(\w+):([-?])([^}]*)\}")


def schema_check(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", path]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_compose_file_fits_its_schema(tmp_path):
    done = schema_check(DOCKER / "compose.yaml")
    assert done.returncode == 0, done.stdout + done.stderr
    (tmp_path / "compose.yaml").write_text(COMPOSE.replace("healthcheck:", "health_check:"))
    assert "health_check" in schema_check(tmp_path / "compose.yaml").stdout


def test_the_stack_is_pinned_checked_and_closed():
    for service in yaml.safe_load(COMPOSE)["services"].values():
        assert re.search(r":\d+\.\d+", service["image"])
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    found = VARIABLE.findall(COMPOSE)
    assert {kind for name, kind, _ in found if "PASSWORD" in name} == {"?"}
    blank = re.findall(r"(?m)^(\w+)=$", (DOCKER / "env.example").read_text())
    assert set(blank) == {name for name, kind, _ in found if kind == "?"}


def test_the_pins_are_bare_versions_that_meet_the_projects_needs():
    for file, needs in runpy.run_path(str(DOCKER / "pin.py"))["wanted"]().items():
        lines = (DOCKER / file).read_text().splitlines()[1:]
        pinned = dict(re.fullmatch(r"([\w-]+)==([\w.]+)(?:;.*)?", line).groups() for line in lines)
        for need in map(Requirement, needs):
            assert pinned[canonicalize_name(need.name)] in need.specifier


def test_the_entrypoint_replaces_a_home_that_cannot_be_written(tmp_path):
    script = 'touch "$HOME/mark" && echo "$NUMBA_CACHE_DIR"'
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "absent"), "TMPDIR": str(tmp_path)}
    printed = subprocess.check_output(["sh", DOCKER / "entrypoint.sh", "sh", "-c", script], env=env)
    (mark,) = tmp_path.glob("omicsmed.*/mark")
    assert Path(printed.decode().strip()).is_relative_to(mark.parent)


def local_services(variables, places):
    """The stack's services, with this machine's ports and folders for the containers' own."""

    def value(match):
        name, kind, default = match.groups()
        return variables[name] if kind == "?" else variables.get(name, default)

    text = json.dumps(yaml.safe_load(COMPOSE)["services"])
    place = re.compile("|".join(map(re.escape, places)))
    text = place.sub(lambda match: str(places[match[0]]), VARIABLE.sub(value, text))
    return json.loads(text)


@pytest.fixture
def postgres(tmp_path):
    """Starts PostgreSQL as the image does: one owner with a password, and one database."""
    programs = next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    if programs is None:
        pytest.skip("needs Debian's postgresql package")
    user = "postgres" if os.geteuid() == 0 else None

    def start(settings, port):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "password").write_text(settings["POSTGRES_PASSWORD"])
        if user:
            shutil.chown(folder, user)
        owner, how = settings["POSTGRES_USER"], {"user": user, "cwd": folder}
        init = [programs, "data", "-U", owner, "-A", "scram-sha-256", "--pwfile", "password"]
        subprocess.run([*init, "-E", "UTF8", "--no-sync"], check=True, capture_output=True, **how)
        server = [programs.with_name("postgres"), "-D", "data"]
        create = f"CREATE DATABASE {settings['POSTGRES_DB']}\n".encode()
        single = [server[0], "--single", *server[1:], "postgres"]
        subprocess.run(single, input=create, check=True, capture_output=True, **how)
        command = [*server, "-h", "127.0.0.1", "-p", port, "-k", folder]
        return stack.enter_context(Service(command, tmp_path / "postgres.log", os.environ, **how))

    with ExitStack() as stack:
        yield start


@pytest.mark.slow
def test_the_stacks_services_as_plain_processes(postgres, tmp_path, cache):
    study = write_study(tmp_path / "studies")
    database, port, health = free_port(), free_port(), free_port()
    variables = {
        "PREFECT_PASSWORD": "only-for-this-test",
        "POSTGRES_PASSWORD": "also/only@this:test",
        "OMICSMED_CRON": EVERY_FEW_SECONDS,
        **dict.fromkeys(["OMICSMED_USER", "OMICSMED_STUDIES", "OMICSMED_RESULTS"], "unused"),
    }
    places = {
        "0.0.0.0": "127.0.0.1",
        "//prefect:": "//127.0.0.1:",
        'HOST": "postgres': 'HOST": "127.0.0.1',
        "5432": database,
        "4200": port,
        "8080": health,
        **{f"/{name}": tmp_path / name for name in ("state", "studies", "results")},
    }
    services = local_services(variables, places)
    (tmp_path / "state").mkdir()
    api, results = Api(port, "admin:only-for-this-test"), tmp_path / "results/study"

    def is_healthy(name):
        check = services[name]["healthcheck"]["test"][1:]
        return subprocess.run(check, env=environment(tmp_path), capture_output=True).returncode == 0

    def started(name):
        assert not is_healthy(name)
        env = environment(tmp_path / name, **services[name]["environment"])
        command = ["sh", DOCKER / "entrypoint.sh", *services[name]["command"]]
        service = stack.enter_context(Service(command, tmp_path / f"{name}.log", env))
        until(lambda: is_healthy(name), service)
        return service

    with ExitStack() as stack:
        until(
            lambda: is_healthy("postgres"), postgres(services["postgres"]["environment"], database)
        )
        server = started("prefect")
        for stranger in (Api(port), Api(port, "admin:wrong")):
            assert stranger.request("POST", "/deployments/filter", {}).status_code == 401
        serve = started("omicsmed")
        (deployment,) = until(lambda: api.post("/deployments/filter"), serve)
        until(lambda: "Inputs and settings are unchanged" in serve.output(), server, serve)
        api.pause(deployment)
        until(lambda: not is_healthy("omicsmed"), server, serve)
        first, stores = (results / "latest").resolve(), stamps(cache)
        assert list(results.glob("2*")) == [first]
        assert len(stores) == 1

        clinical = study.with_name("clinical.tsv")
        clinical.write_text("".join(clinical.read_text().splitlines(keepends=True)[:-1]))
        run = api.start(deployment)
        assert until(lambda: api.ended(run), server, serve)["type"] == "COMPLETED"
        assert n_samples(results / "latest") == n_samples(first) - 1
        assert stamps(cache) == stores
        assert not list(tmp_path.rglob("prefect.db")), "the server must use PostgreSQL"
        assert serve.stop(signal.SIGTERM) == 0


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.h5ad")}


def n_samples(folder):
    return json.loads((folder / "result.json").read_text())["n_samples"]
