"""Numba's decorator with this project's options, and the array types that kernels use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def exact(function: _Function) -> _Function:
    """Compile with IEEE arithmetic in the order written: the same bits on any CPU."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def fast(function: _Function) -> _Function:
    """Compile with leave to reorder sums and fuse multiply-adds, so that they vectorise."""
    return cast(_Function, numba.njit(fastmath={"reassoc", "contract"}, **_OPTIONS)(function))
