"""Files from the UCSC Xena hubs or any URL, kept in a cache."""

import filecmp
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from omicsmed._errors import InputError
from omicsmed.io.cache.files import atomic_write, cache_entry, keep, remove
from omicsmed.io.cache.sharing import make_shared_folder, share
from omicsmed.io.hub.body import is_gzip
from omicsmed.io.hub.names import Remote, is_remote, resolve
from omicsmed.io.hub.transfer import (
    Download,
    DownloadError,
    OnBytes,
    Refused,
    Version,
    download_head,
)

__all__ = ["DownloadError", "RefreshRefused", "fetch", "fetch_head", "is_remote"]


class RefreshRefused(InputError):
    """The server no longer serves a file. Its cached copy is still whole."""


class _CachedDownload:
    """One remote file's folder in the cache. Only a verified body ever has a visible name."""

    def __init__(self, remote: Remote, cache: Path) -> None:
        key = hashlib.sha256(remote.urls[-1].encode()).hexdigest()[:16]
        self.folder = folder = cache / "downloads" / key
        self.plain = folder / remote.filename
        self.gzipped = folder / f"{remote.filename}.gz"
        self.record = folder / ".version.json"
        self.head = folder / ".first-lines" / remote.filename

    @contextmanager
    def writing(self, label: str) -> Iterator[None]:
        """Hold the sole right to change the folder."""
        with cache_entry(self.folder, f"the download of {label}"):
            make_shared_folder(self.folder)
            for partial in self.folder.glob(".*.partial"):
                remove(partial)
            yield

    def whole(self) -> Path | None:
        """Return the cached file, unless its size has changed since it was verified."""
        keep(self.folder)
        version = Version.load(self.record)
        written = {}
        for path in (self.gzipped, self.plain):
            try:
                status = path.stat()
            except (FileNotFoundError, NotADirectoryError):
                continue
            if version is None or version.size == status.st_size:
                written[path] = status.st_mtime_ns
        return max(written, key=written.__getitem__, default=None)

    def accept(self, part: Path, version: Version) -> Path:
        """Give the finished download its name. An identical cached file is left untouched."""
        path, other = self.plain, self.gzipped
        if is_gzip(part):
            path, other = other, path
        self.record.unlink(missing_ok=True)
        filecmp.clear_cache()
        if not (path.exists() and filecmp.cmp(part, path, shallow=False)):
            part.replace(path)
        other.unlink(missing_ok=True)
        version.save(self.record)
        return path


def fetch(
    name: str,
    cache: Path,
    *,
    offline: bool = False,
    refresh: bool = False,
    progress: OnBytes | None = None,
) -> Path:
    """Return the cached copy of a URL or Xena dataset, downloading it if need be.

    Parameters
    ----------
    name
        An http(s) URL, a Xena dataset id, or `xena:HUB/ID`.
    cache
        The cache folder.
    offline
        Make no request, even with `refresh`.
    refresh
        Ask the server whether the cached copy is current, and replace it if not.
    progress
        Called with the bytes received so far and the total, if that is known.

    Raises
    ------
    InputError
        The server has no such file or sends an error page, or `offline` finds no copy.
    DownloadError
        The network or the server failed at every attempt.
    """
    remote = resolve(name)
    entry = _CachedDownload(remote, cache)
    if (offline or not refresh) and (path := entry.whole()):
        return path
    if offline:
        raise _not_cached(remote, cache)
    with entry.writing(remote.label):
        path = entry.whole()
        if path and not refresh:
            return path
        held = Version.load(entry.record) if path else None
        answers = []
        downloads = [
            Download(url, address, entry.plain.with_name(f".download-{address}"), progress)
            for address, url in enumerate(remote.urls)
        ]
        for download in downloads:
            try:
                version = download.run(remote.label, held)
            except Refused as answer:
                answers.append(str(answer))
                continue
            if version is not None:
                path = entry.accept(download.part, version)
            for begun in downloads:
                begun.discard()
            assert path is not None
            return path
    if path:
        raise RefreshRefused(
            f"{remote.label} could not be refreshed: {_answered(remote, answers)}. The copy in "
            f"the cache ({path}) is kept, and may be out of date."
        )
    raise _not_served(remote, answers)


def fetch_head(name: str, cache: Path, *, offline: bool = False) -> Path:
    """Return the cached file if there is one, else a plain file of its first whole lines.

    Anything but plain or gzipped text, and text in UTF-16, is fetched whole.
    """
    remote = resolve(name)
    entry = _CachedDownload(remote, cache)
    if path := entry.whole():
        return path
    if offline:
        if entry.head.exists():
            return entry.head
        raise _not_cached(remote, cache)
    answers = []
    for url in remote.urls:
        try:
            lines = download_head(url, remote.label)
        except Refused as answer:
            answers.append(str(answer))
            continue
        if lines is None:
            return fetch(name, cache)
        make_shared_folder(entry.head.parent)
        keep(entry.folder)
        with atomic_write(entry.head) as aside:
            aside.write_bytes(lines)
            share(aside)
        return entry.head
    raise _not_served(remote, answers)


def _not_cached(remote: Remote, cache: Path) -> InputError:
    return InputError(
        f"{remote.label} is not in the cache ({cache}), and this run is offline. "
        f"Run `omicsmed fetch {remote.label}` with a connection, or give the path of a copy."
    )


def _not_served(remote: Remote, answers: list[str]) -> InputError:
    return InputError(
        f"{remote.label} could not be fetched: {_answered(remote, answers)}. Check the name, or "
        "download the file yourself and give its path."
    )


def _answered(remote: Remote, answers: list[str]) -> str:
    spellings = " with and without .gz" if len(remote.urls) > 1 else ""
    return f"the server answered with {' and '.join(dict.fromkeys(answers))}{spellings}"
