"""Keeping one step's freed memory from counting towards the next step's peak."""

import ctypes
import platform

import pyarrow as pa


def give_back_memory() -> None:
    """Return free pages to the system. Arrow and NumPy each keep their own, and share none."""
    pa.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
