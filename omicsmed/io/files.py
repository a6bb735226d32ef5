"""Writing files so that a crash, a full disk or a second process cannot leave half of one."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from glob import escape
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path


def cache_folder(chosen: Path | None = None) -> Path:
    """Return the chosen folder, else `OMICSMED_CACHE`, else the user's cache folder."""
    return Path(chosen or os.environ.get("OMICSMED_CACHE") or user_cache_path("omicsmed"))


def sha256_of(path: Path) -> str:
    """Return the checksum of a file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def flush_to_disk(path: Path) -> None:
    """Wait until the file's bytes would survive a power cut."""
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and rename it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        flush_to_disk(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for the sole right to write `path`, and clear what a killed writer of it left.

    The operating system releases the lock when its holder dies.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        for partial in path.parent.glob(f".{escape(path.name)}.*.partial"):
            if partial.is_dir():
                shutil.rmtree(partial)
            partial.unlink(missing_ok=True)
        yield
