import os
import subprocess
import sys

import pytest

KERNEL = """
from omicsmed._compiled import exact

@exact
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 0), ("nbc", 100)])
def test_a_damaged_cache_file_is_replaced(tmp_path, suffix, kept):
    (script := tmp_path / "kernel.py").write_text(KERNEL)

    def answer_and_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script], env=environment, text=True).split()

    answer_and_hits()
    (path,) = tmp_path.glob(f"cache/*/*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    assert [answer_and_hits(), answer_and_hits()] == [["42", "0"], ["42", "1"]]


def output_of(script, code):
    """Run a kernel's script with a cache of its own, after some other code."""
    script.write_text(code + KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(script.parent / "cache")}
    return subprocess.check_output([sys.executable, script], env=environment, text=True)


def test_numbas_own_cache_serves_if_its_private_names_change(tmp_path):
    rename = "import numba.core.caching\ndel numba.core.caching.CompileResultCacheImpl\n"
    assert [output_of(tmp_path / "kernel.py", rename) for _ in range(2)] == ["42 0\n", "42 1\n"]


def test_another_version_compiles_anew(tmp_path, monkeypatch):
    code = "import os, omicsmed\nomicsmed.__version__ = os.environ['VERSION']\n"
    for version, hits in [("1", 0), ("1", 1), ("2", 0)]:
        monkeypatch.setenv("VERSION", version)
        assert output_of(tmp_path / "kernel.py", code) == f"42 {hits}\n"


def test_compiling_is_said_once_and_not_for_a_cached_kernel(tmp_path):
    code = (
        "import atexit, logging, sys\n"
        "logging.basicConfig(level='INFO', stream=sys.stdout)\n"
        "__name__ = 'omicsmed.kernel'\n"
        "sys.modules[__name__] = sys.modules['__main__']\n"
        "atexit.register(lambda: double(0.5))\n"
    )
    said = [output_of(tmp_path / "kernel.py", code).count("Compiling") for _ in range(2)]
    assert said == [1, 0]
