"""Checksums of inputs, remembered for as long as the file system shows no change."""

import hashlib
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from omicsmed.io.files import sha256_of, written_aside

# Smaller files are hashed about as fast as a remembered checksum is looked up.
_WORTH_REMEMBERING = 16 * 2**20
# A file's times move in steps of up to two seconds, within which a second change leaves no trace.
_SETTLED_NANOSECONDS = 3 * 10**9


class FileState(NamedTuple):
    """What the file system says of a file."""

    name: str  # within its folder, or empty for a file that was named itself
    size: int
    modified: int
    changed: int  # unlike `modified`, no program can set it back
    inode: int
    device: int


Stamp = tuple[FileState, ...]


def stamp_of(path: Path) -> Stamp:
    """The state of a file, or of each file in a folder that bears on its matrix."""
    names = [""]
    if path.is_dir():
        from omicsmed.io.matrix.folder import sample_files

        names = [file.relative_to(path).as_posix() for file in sample_files(path)]
    statuses = ((name, (path / name).stat()) for name in names)
    return tuple(
        FileState(name, it.st_size, it.st_mtime_ns, it.st_ctime_ns, it.st_ino, it.st_dev)
        for name, it in statuses
    )


def contents_differ(one: Stamp, other: Stamp) -> bool:
    """Tell whether anything was written between two stamps. A new owner or mode does not count."""
    return [file[:3] for file in one] != [file[:3] for file in other]


def checksum(path: Path, stamp: Stamp, memory: Path) -> str:
    """The SHA-256 of a file; of a folder, that of its files' names and checksums."""
    if sum(file.size for file in stamp) < _WORTH_REMEMBERING:
        return computed(path, stamp)
    record = memory / _of_text(json.dumps(str(path.resolve())))
    with suppress(OSError, ValueError, KeyError, TypeError):
        known = json.loads(record.read_bytes())
        if known["stamp"] == list(map(list, stamp)):
            return str(known["sha256"])
    settled = time.time_ns() - max(file.changed for file in stamp) > _SETTLED_NANOSECONDS
    sha256 = computed(path, stamp)
    if settled and stamp_of(path) == stamp:
        with suppress(OSError), written_aside(record) as partial:
            partial.write_text(json.dumps({"stamp": stamp, "sha256": sha256}))
    return sha256


def computed(path: Path, stamp: Stamp) -> str:
    """The same checksum, taken anew."""
    if not path.is_dir():
        return sha256_of(path)
    return _of_text(json.dumps([(file.name, sha256_of(path / file.name)) for file in stamp]))


def _of_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
