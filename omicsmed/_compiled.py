"""Numba's decorator with this project's options, and the array types that kernels use."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Rows = NDArray[np.uint32]  # unsigned, so that indexing needs no check for a negative
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def exact(function: _Function) -> _Function:
    """Compile with IEEE arithmetic in the order written: the same bits on any CPU."""
    return _compile(function, fastmath=False)


def fast(function: _Function) -> _Function:
    """Compile with leave to reorder sums and fuse multiply-adds, so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: _Function, fastmath: bool | set[str]) -> _Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(fastmath=fastmath, **options)(function)
    with suppress(RuntimeError):  # no folder is writable: compile in each process instead
        kernel.enable_caching()
    return cast(_Function, kernel)
