"""Writing HDF5 so that a full disk ends in one `OSError`.

HDF5 cannot recover from a failed write: it fails again on closing each object, and can crash the
process at exit. So it writes through a file that hides the failure from it, and the failure is
raised between its calls.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

_FLUSH_BYTES = 2**25


class Disk(io.FileIO):
    """A file that keeps in memory what it fails to write, until `check` is called."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self._failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._flushed = 0

    def check(self) -> None:
        """Raise the first failure, if there was one."""
        if self._failure is not None:
            raise self._failure

    def write(self, data: Any) -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        try:
            rest = whole
            while len(rest) and self._failure is None:
                rest = rest[super().write(rest) :]
            self._start_flush(start)
        except BaseException as error:  # Ctrl-C too
            self._failure = self._failure or error
        if self._failure is not None:
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, into = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(into) or 0
        into[count:] = bytes(len(into) - count)
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(into))
            if low < high:
                into[low - start : high - start] = data[low - at : high - at]
        return len(into)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def _start_flush(self, end: int) -> None:
        """Start sending new pages to the disk, by dropping them, so the last flush is short."""
        if end - self._flushed > _FLUSH_BYTES and hasattr(os, "posix_fadvise"):
            size = end - self._flushed
            os.posix_fadvise(self.fileno(), self._flushed, size, os.POSIX_FADV_DONTNEED)
            self._flushed = end


@contextmanager
def writing(path: Path, *, new: bool) -> Iterator[tuple[h5py.File, Disk]]:
    """Open an HDF5 file to write. Long writes should call the disk's `check` as they go."""
    with Disk(path, "w+" if new else "r+") as disk:
        with h5py.File(disk, "w" if new else "r+") as file:
            yield file, disk
        disk.check()
