"""The cache of compiled kernels on disk.

This extends classes that Numba does not document. If they change, `_compiled` falls back on
Numba's own cache.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator
from numba.core.runtime import rtsys

from omicsmed import __version__

# The newest Numba that is known to load a kernel with no more than its runtime set up.
_LAST_WITH_QUICK_LOAD = (0, 68)


class _VersionedCache(FunctionCache):  # type: ignore[misc]
    """Holds the kernels of one version of omicsmed apart from another's.

    Numba notices a change to a kernel's own file, but not to the file of a kernel that it calls.
    """

    def _index_key(self, *arguments: Any) -> Any:
        return super()._index_key(*arguments), __version__

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a kernel without first importing Numba's whole compiler, which takes 0.4 s."""
        if numba.version_info.short > _LAST_WITH_QUICK_LOAD:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None


class _ReadOnlyLocator(InTreeCacheLocator):  # type: ignore[misc]
    """Points to `__pycache__` beside the source, which Numba passes over if it is read-only."""

    def ensure_cache_path(self) -> None:
        """Accept the folder without writing to it."""


class _ReadOnlyFiles(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_ReadOnlyLocator,)


class _InstalledCache(_VersionedCache):
    """The kernels that were compiled when omicsmed was installed, as in the container image."""

    _impl_class = _ReadOnlyFiles


class KernelCache:
    """One kernel's cache, in place of Numba's. No fault of a cache file ever stops a run.

    It reads from a read-only installation first, and then from the folder that Numba chooses.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        installed = _InstalledCache(function)
        self._installed = None if os.access(installed.cache_path, os.W_OK) else installed
        try:
            self._writable: _VersionedCache | None = _VersionedCache(function)
        except RuntimeError:  # no folder is writable, so each process compiles for itself
            self._writable = None
        self.cache_path = (self._writable or installed).cache_path

    def load_overload(self, *arguments: Any) -> Any:
        """Return the compiled kernel for a signature and this processor, or None."""
        for cache in filter(None, (self._installed, self._writable)):
            try:
                if (compiled := cache.load_overload(*arguments)) is not None:
                    return compiled
            except Exception:  # unpickling a file that a crash cut short can raise anything
                with suppress(OSError):
                    cache.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        """Keep a compiled kernel if possible. It works all the same if not."""
        if self._writable:
            with suppress(Exception):
                self._writable.save_overload(*arguments)

    def flush(self) -> None:
        """Forget what was kept."""
        if self._writable:
            self._writable.flush()
