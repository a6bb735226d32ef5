"""Numba's decorator with this project's options, and the array types that kernels use."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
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


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A file that a full disk or a crash left empty or cut short is a miss, and is replaced."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # the kernel works all the same
            super().save_overload(signature, compiled)


def _compile(function: _Function, fastmath: bool | set[str]) -> _Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(fastmath=fastmath, **options)(function)
    with suppress(RuntimeError):  # no folder is writable: compile in each process instead
        kernel._cache = _ForgivingCache(function)
    return cast(_Function, kernel)
