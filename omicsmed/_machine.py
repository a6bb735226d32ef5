"""What the machine offers this process: threads, memory and an operator's settings.

Libraries are imported where they are used, so that importing this module stays light.
"""

import ctypes
import math
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from omicsmed._errors import InputError


def whole_number(variable: str, default: int) -> int:
    """An environment variable's value, or `default` if it is unset or empty."""
    text = os.environ.get(variable, "").strip() or str(default)
    if not text.isdecimal():
        raise InputError(f"{variable} must be a whole number, such as {default}, not {text!r}.")
    return int(text)


def give_back_memory() -> None:
    """Return free pages to the system, so that they do not count towards the next step's peak.

    Arrow and NumPy each keep their own, and share none.
    """
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[int]:
    """Yield the number of worker threads, and keep BLAS from adding its own meanwhile."""
    from threadpoolctl import threadpool_limits

    if threads is not None and threads < 1:
        raise InputError(f"threads cannot be {threads}: give 1 or more.")
    with threadpool_limits(1):
        yield threads or usable_cpus()


def usable_cpus() -> int:
    """Count the CPUs that both the affinity mask and the container's quota allow."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cpus or 1, cgroup_quota())))


def cgroup_quota(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> float:
    """Return the tightest CPU quota of this process's cgroup and its parents, in CPUs."""
    groups = {Path()}
    for line in _words(membership):
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups.update([group, *group.parents])
    quota = math.inf
    for group in groups:
        legacy = root / "cpu" / group
        for words in (
            _words(root / group / "cpu.max"),
            _words(legacy / "cpu.cfs_quota_us") + _words(legacy / "cpu.cfs_period_us"),
        ):
            # No quota is spelled "max" in version 2 and "-1" in version 1.
            if len(words) == 2 and words[0].isdigit():
                quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
