"""The files in docker/, as far as they can be checked without an engine. See tests/image too."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import omicsmed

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


def test_the_images_tag_is_the_packages_version():
    assert yaml.safe_load(COMPOSE)["x-omicsmed"]["image"] == f"omicsmed:{omicsmed.__version__}"


def test_the_pins_are_bare_versions_that_meet_the_projects_needs():
    for file, needs in runpy.run_path(str(DOCKER / "pin.py"))["wanted"]().items():
        lines = (DOCKER / file).read_text().splitlines()[1:]
        pinned = dict(re.fullmatch(r"([\w-]+)==([\w.]+)(?:;.*)?", line).groups() for line in lines)
        for need in map(Requirement, needs):
            assert pinned[canonicalize_name(need.name)] in need.specifier


def test_the_entrypoint_replaces_a_home_that_cannot_be_written(tmp_path):
    script = 'touch "$HOME/mark" && echo "$PREFECT_SERVER_UI_STATIC_DIRECTORY"'
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "absent"), "TMPDIR": str(tmp_path)}
    printed = subprocess.check_output(["sh", DOCKER / "entrypoint.sh", "sh", "-c", script], env=env)
    (mark,) = tmp_path.glob("omicsmed.*/mark")
    assert Path(printed.decode().strip()).is_relative_to(mark.parent)
