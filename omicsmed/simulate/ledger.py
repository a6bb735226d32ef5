"""The replicates that a folder holds, kept so that a killed run loses only those under way.

`settings.json` has what all of them share. `replicates/` has a file for each scenario and size,
named by a checksum of its definition: one line for that definition, then replicates 0, 1, 2, ...
A definition names the version of omicsmed, so figures of two versions are never pooled.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from omicsmed import __version__
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.io.cache.files import atomic_write
from omicsmed.schemas.study import Method
from omicsmed.simulate.replicate import Estimators, Record, Source

FORMAT_VERSION = 2
FIGURES = ("coverage", "width", "qq")
_LOCK = ".simulate.lock"
_OUT, _FORCE = setting("out"), setting("force", True)
_OUTPUTS = ["summary.tsv", "per_cpg.tsv", "estimates.tsv.gz", *(f"{f}.png" for f in FIGURES)]


@dataclass(frozen=True)
class Entry:
    """A scenario at one size, and its finished replicates."""

    path: Path
    definition: Record
    records: list[Record]

    def add(self, record: Record) -> None:
        """Keep the next replicate."""
        with self.path.open("ab") as stream:
            stream.write(_line(record))
        self.records.append(record)


class Ledger:
    """A folder that this process alone is writing to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "replicates"
        self.entries = {path: _read(path) for path in sorted(self._folder.glob("*.jsonl"))}

    def entry(self, source: Source) -> Entry:
        """The source's entry, which is created if it is new."""
        header = _line(source.definition | {"omicsmed": __version__})
        path = self._folder / _file_name(header)
        if path not in self.entries:
            with atomic_write(path) as partial:
                partial.write_bytes(header)
            self.entries[path] = Entry(path, json.loads(header), [])
        return self.entries[path]


@contextmanager
def open_ledger(folder: Path, estimators: Estimators, *, force: bool) -> Iterator[Ledger]:
    """Take the folder, refusing one made under other settings. `force` starts it afresh."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another simulation is writing to {folder}. Wait for it, or give another {_OUT}."
        ) from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used as a folder: {error.strerror}. Give another {_OUT}."
        ) from None
    try:
        _claim(folder, _settings(estimators), force)
        yield Ledger(folder)
    finally:
        lock.release()


def _settings(estimators: Estimators) -> Record:
    return {
        "influences": list(estimators.influences),
        **estimators.method.model_dump(exclude={"influence", "robustness"}),
    }


def _claim(folder: Path, settings: Record, force: bool) -> None:
    path = folder / "settings.json"
    for name in [path.name, *_OUTPUTS]:
        for partial in folder.glob(f".{name}.*.partial"):
            partial.unlink()
    if force:
        # The settings change last, so that no interruption leaves old replicates under new ones.
        for old in [*folder.glob("replicates/*.jsonl"), *(folder / name for name in _OUTPUTS)]:
            old.unlink(missing_ok=True)
    elif path.exists():
        # A setting that an earlier version lacked was at its default.
        earlier = Method().model_dump() | (_parsed(path.read_bytes()) or {})
        if earlier.get("format_version") not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path} is damaged or was written by a newer omicsmed. Give another {_OUT}."
            )
        for key in (key for key, value in settings.items() if earlier.get(key) != value):
            raise InputError(
                f"{folder} holds a simulation with {key} {earlier.get(key)}, not {settings[key]}. "
                f"Give another {_OUT}, or {_FORCE} to discard it."
            )
    elif any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(
            f"{folder} holds files that are not a simulation's. Give another {_OUT}, or {_FORCE} "
            "to write beside them."
        )
    with atomic_write(path) as partial:
        partial.write_text(
            json.dumps({"format_version": FORMAT_VERSION} | settings, indent=2) + "\n"
        )


def _read(path: Path) -> Entry:
    """Read up to the first line that is not the next whole replicate, and cut the file there."""
    with path.open("r+b") as stream:
        header = stream.readline()
        definition, end = _parsed(header), stream.tell()
        if definition is None or _file_name(header) != path.name:
            raise InputError(f"{path} is damaged or was not written by omicsmed. Delete it.")
        records: list[Record] = []
        for line in stream:
            record = _parsed(line) if line.endswith(b"\n") else None
            if record is None or record.get("replicate") != len(records):
                break
            records.append(record)
            end += len(line)
        stream.truncate(end)
    return Entry(path, definition, records)


def _file_name(header: bytes) -> str:
    return f"{json.loads(header).get('name')}-{hashlib.sha256(header).hexdigest()[:12]}.jsonl"


def _line(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def _parsed(text: bytes) -> Record | None:
    try:
        value = json.loads(text)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None
