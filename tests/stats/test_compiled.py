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
