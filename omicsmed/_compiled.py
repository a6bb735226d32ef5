"""Numba's decorator with this project's options, and the array types that kernels use."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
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
    """Compile with sums reordered and multiply-adds fused where that lets them vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: _Function, fastmath: bool | set[str]) -> _Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(fastmath=fastmath, **options)(function)
    try:
        _use_own_cache(kernel, function)
    except (ImportError, AttributeError, TypeError, RuntimeError):
        # This Numba has other private names. Its own cache needs a folder that is writable.
        with suppress(RuntimeError):
            kernel = numba.njit(cache=True, fastmath=fastmath, **options)(function)
    return cast(_Function, kernel)


def _use_own_cache(kernel: Any, function: Callable[..., Any]) -> None:
    from omicsmed._kernel_cache import KernelCache

    if not hasattr(kernel, "_cache"):
        raise AttributeError("Numba keeps a kernel's cache under another name.")
    kernel._cache = KernelCache(function)


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Logs once that a kernel was not in the cache, since the wait would look like a hang."""

    def __init__(self) -> None:
        self._has_logged = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("omicsmed.") and not self._has_logged:
            self._has_logged = True
            logging.getLogger("omicsmed").info(
                "Compiling for this processor, which adds up to a minute to a first run"
            )

    def on_end(self, compilation: Any) -> None:
        """Nothing is said when it is done."""


event.register("numba:compile", _CompilingNotice())
