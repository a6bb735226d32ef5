"""The image alone: read-only, under a uid that it does not know, and with no network."""

import json
import subprocess
import sys

import pytest
from running import headline, read_result

import omicsmed

pytestmark = pytest.mark.image
DEMO = "demo --cpgs 5000 --seed 3 --out"
CONFINED = "--read-only --tmpfs /tmp --network none --user 4321:4321 --cap-drop ALL"

NOT_COMPILED = """
import importlib, pathlib, pkgutil, numba.extending, omicsmed

kernels = set()
for found in pkgutil.walk_packages(omicsmed.__path__, "omicsmed."):
    if not found.name.endswith("__main__") and not found.name.startswith("omicsmed.flows"):
        members = vars(importlib.import_module(found.name)).values()
        kernels |= {one.py_func for one in members if numba.extending.is_jitted(one)}
assert kernels
for kernel in kernels:
    source = pathlib.Path(kernel.__code__.co_filename)
    if not list(source.parent.glob(f"__pycache__/{source.stem}.{kernel.__name__}-*.nbc")):
        print(kernel.__module__, kernel.__name__)
"""


@pytest.fixture(scope="module")
def in_container(engine, image):
    def run(*command, options=()):
        done = subprocess.run(
            [engine, "run", "--rm", *CONFINED.split(), *options, image, *command],
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="module")
def plain_result(image, tmp_path_factory):
    out = tmp_path_factory.mktemp("plain") / "demo"
    command = [sys.executable, "-m", "omicsmed", *DEMO.split(), out]
    subprocess.run(command, check=True, capture_output=True)
    return read_result(out)


def demo(in_container, *options):
    """Run the demo, and return its result and what it logged."""
    script = (
        f"omicsmed {DEMO} /tmp/demo >/dev/null && test -s /tmp/demo/report.html "
        "&& cat /tmp/demo/result.json"
    )
    done = in_container("sh", "-c", script, options=options)
    return json.loads(done.stdout), done.stderr


def assert_same_answer(result, expected):
    # The image pins its own libraries, and another processor sums in another order.
    assert headline(result) == pytest.approx(headline(expected), rel=1e-6)
    assert [top["cpg"] for top in result["top_cpgs"]] == [
        top["cpg"] for top in expected["top_cpgs"]
    ]
    assert result["conclusion"] == expected["conclusion"]


def test_it_holds_this_version(in_container):
    assert in_container("omicsmed", "--version").stdout == f"omicsmed {omicsmed.__version__}\n"


def test_every_kernel_is_compiled_in_it(in_container):
    missing = in_container("python", "-c", NOT_COMPILED).stdout
    assert not missing, f"No analysis in docker/compile_kernels.py uses:\n{missing}"


def test_the_demo_compiles_nothing_and_agrees_with_a_plain_run(in_container, plain_result):
    result, log = demo(in_container)
    assert_same_answer(result, plain_result)
    assert "Scanning" in log
    assert "Compiling" not in log


def test_on_another_processor_it_compiles_and_says_so_once(in_container, plain_result):
    result, log = demo(in_container, "--env", "NUMBA_CPU_NAME=generic")
    assert_same_answer(result, plain_result)
    assert log.count("Compiling") == 1
