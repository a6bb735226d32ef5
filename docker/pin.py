"""Pin the image's dependencies to the versions installed beside this Python.

Run it on Linux with Python 3.11 once the tests pass, with hatchling installed too:
.venv/bin/python docker/pin.py
"""

import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

HERE = Path(__file__).parent
# What redis, which Prefect needs, asks for on Debian 12's own Python.
OLDER_PYTHON = 'async-timeout==5.0.1; python_full_version < "3.11.3"'


def pins(wanted: list[str]) -> list[str]:
    """The installed version of each requirement, and of all that they need in turn."""
    versions, seen = {}, set()
    queue = [Requirement(line) for line in wanted]
    while queue:
        requirement = queue.pop()
        name, installed = canonicalize_name(requirement.name), distribution(requirement.name)
        versions[name] = installed.version
        for extra in {"", *requirement.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, installed.requires or [])
                queue += [n for n in needs if not n.marker or n.marker.evaluate({"extra": extra})]
    return [f"{name}=={version}" for name, version in sorted(versions.items())]


def wanted() -> dict[str, list[str]]:
    """What pyproject.toml asks for, by the file that pins it."""
    settings = tomllib.loads((HERE.parent / "pyproject.toml").read_text())
    project = settings["project"]
    return {
        "requirements.txt": project["dependencies"] + project["optional-dependencies"]["dask"],
        "build-requirements.txt": settings["build-system"]["requires"],
    }


if __name__ == "__main__":
    for file, requirements in wanted().items():
        lines = ["# Written by docker/pin.py.", *pins(requirements)]
        if file == "requirements.txt":
            lines.append(OLDER_PYTHON)
        (HERE / file).write_text("\n".join(lines) + "\n")
