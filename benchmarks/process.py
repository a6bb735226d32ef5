"""Timing a call, or the command line as a process of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Callable

# A child's peak counts its parent's memory at the fork, so a small go-between starts it.
_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(call: Callable[[], object], repeats: int = 1) -> list[float]:
    """The wall time of each of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return times


def command(*arguments: object, **environment: str) -> tuple[float, float]:
    """Run omicsmed, and return its wall seconds and its peak resident megabytes."""
    words = [sys.executable, "-c", _GO_BETWEEN, sys.executable, "-m", "omicsmed"]
    printed = subprocess.check_output([*words, *map(str, arguments)], env=os.environ | environment)
    elapsed, peak = map(float, printed.split())
    return elapsed, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
