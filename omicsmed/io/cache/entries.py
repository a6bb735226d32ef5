"""What the cache holds, and deleting from it without disturbing a run."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from os import stat_result
from pathlib import Path

from omicsmed.io.cache.files import partials_of, readers_lock, remove, writers_lock
from omicsmed.io.cache.locks import Busy, NoFlock, hold_against_readers, is_held

# Each kind's folders, and its entries' names. The cache may be a folder that holds other files too.
_KINDS = {
    "store": ("stores/v[0-9]*", r"[0-9a-f]{32,64}\.h5ad"),
    "annotation": ("annotations", r"[0-9a-f]{64}\.arrows"),
    "download": ("downloads", r"[0-9a-f]{16}"),
    "work": ("work", r"[0-9a-f]{32}|read-[a-z0-9_]{8}"),
}
_CHECKSUM = re.compile("[0-9a-f]{64}")


@dataclass(frozen=True)
class CacheEntry:
    """A store, an annotation, a download or a work folder, with what killed writers left of it."""

    kind: str
    path: Path
    size: int
    last_used: datetime
    contents: str
    """The name of the file in a download's folder."""

    def is_in_use(self) -> bool:
        """Tell whether a run is reading or writing it."""
        with suppress(PermissionError):
            return is_held(readers_lock(self.path)) or is_held(writers_lock(self.path))
        return False


@dataclass(frozen=True)
class Pruned:
    """What became of an entry that was due to go."""

    entry: CacheEntry
    kept_because: str | None


def entries(cache: Path) -> list[CacheEntry]:
    """Return the cache's entries, least recently used first."""
    found = (_entry(kind, path) for kind, path in _entry_paths(cache))
    return sorted(filter(None, found), key=lambda entry: entry.last_used)


def prune(
    cache: Path, *, older_than: timedelta | None, max_size: int | None, dry_run: bool = False
) -> list[Pruned]:
    """Delete what was not used within `older_than`, then the least recently used to fit a size."""
    cutoff = None if older_than is None else datetime.now() - older_than
    listed, outcomes = entries(cache), []
    total = sum(entry.size for entry in listed)
    for entry in listed:
        if (cutoff and entry.last_used < cutoff) or (max_size is not None and total > max_size):
            obstacle = _obstacle(entry) if dry_run else _delete(entry.path)
            outcomes.append(Pruned(entry, obstacle))
            total -= 0 if obstacle else entry.size
    if not dry_run:
        _tidy(cache, cutoff)
    return outcomes


def _entry_paths(cache: Path) -> Iterator[tuple[str, Path]]:
    """Yield each entry's kind and path, also if only its locks or its partial files are there."""
    for kind, (folders, name) in _KINDS.items():
        pattern = re.compile(rf"({name})|\.({name})\.(?:lock|used|.*\.partial)")
        for folder in filter(Path.is_dir, cache.glob(folders)):
            matches = filter(None, (pattern.fullmatch(path.name) for path in folder.iterdir()))
            yield from ((kind, folder / one) for one in {m[1] or m[2] for m in matches})


def _entry(kind: str, path: Path) -> CacheEntry | None:
    parts = [path, *partials_of(path)]
    inside = [file for part in parts if not part.is_symlink() for file in part.rglob("*")]
    if not (statuses := list(_statuses([*parts, *inside]))):
        return None
    used = max(status.st_mtime for status in [*statuses, *_statuses([readers_lock(path)])])
    names = {file.name for file in inside if kind == "download" and file.name[0] != "."}
    size = sum(status.st_size for status in statuses)
    return CacheEntry(kind, path, size, datetime.fromtimestamp(used), max(names, default=""))


def _statuses(paths: Iterable[Path]) -> Iterator[stat_result]:
    for path in paths:
        with suppress(OSError):  # a run has just removed it, or it is another user's
            yield path.lstat()


def _obstacle(entry: CacheEntry) -> str | None:
    """Return why an entry would have to stay, if it would."""
    return "in use" if entry.is_in_use() else None


def _delete(path: Path) -> str | None:
    """Delete an entry, or return why it had to stay."""
    try:
        with _alone_with(path):
            # Renamed first, so that a run never takes half of a folder for the whole.
            with suppress(FileNotFoundError):
                remove(aside := path.with_name(f".{path.name}.pruned.partial"))
                path.rename(aside)
            for partial in partials_of(path):
                remove(partial)
    except Busy:
        return "in use"
    except NoFlock:
        return "this file system cannot show whether it is in use"
    except PermissionError:
        return "another user's"
    return None


@contextmanager
def _alone_with(path: Path) -> Iterator[None]:
    """Keep readers and writers out, and take their lock files away if the entry is gone."""
    readers, writers = readers_lock(path), writers_lock(path)
    with hold_against_readers(readers), hold_against_readers(writers):
        yield
        if not path.exists():
            for lock in (readers, writers):
                with suppress(PermissionError):
                    lock.unlink()


def _tidy(cache: Path, cutoff: datetime | None) -> None:
    """Delete the lock files of entries that are gone, and checksums that were taken long ago."""
    for kind, path in list(_entry_paths(cache)):
        if not _entry(kind, path):
            with suppress(OSError), _alone_with(path):
                pass
    for record in cache.glob("checksums/*") if cutoff else ():
        with suppress(OSError):
            taken = datetime.fromtimestamp(record.stat().st_mtime)
            if cutoff and taken < cutoff and _CHECKSUM.fullmatch(record.name):
                record.unlink()
