"""The fetch step: from the names in a study to local files with checksums."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from omicsmed import __version__
from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed.io.cache.checksums import Stamp, checksum, contents_differ, stamp_of
from omicsmed.io.cache.files import cache_folder
from omicsmed.io.hub.names import resolve
from omicsmed.pipeline.locate import LocalFiles, is_remote, locate_files, named_files
from omicsmed.schemas.settings import FILE_SETTINGS, RUNTIME
from omicsmed.schemas.study import Study


@dataclass(frozen=True)
class Input:
    """A local file as it was when its checksum was taken."""

    role: str  # the setting that names it
    name: str  # as given, less any password or token
    path: Path
    sha256: str
    size: int
    stamp: Stamp

    def require_unchanged(self) -> None:
        """Refuse to go on if the file was written to meanwhile, as the checksum would lie."""
        if contents_differ(self.stamp, stamp_of(self.path)):
            raise InputError(f"{self.path} changed during the run. Run again once it is complete.")


@dataclass(frozen=True)
class Inputs:
    """A study's files, and one checksum of all that decides its result."""

    files: tuple[Input, ...]
    fingerprint: str

    @property
    def paths(self) -> LocalFiles:
        """The files that each setting names."""
        return {
            role: [file.path for file in self.files if file.role == role] for role in FILE_SETTINGS
        }


def fetch(study: Study, progress: Progress = silent) -> Inputs:
    """Make every file of a study local, and take its checksum."""
    local = locate_files(study, progress)
    paths = [path for role in FILE_SETTINGS for path in local[role]]
    progress("Taking checksums", None)
    files = tuple(
        describe(file.role, file.name, path, study.cache_dir)
        for file, path in zip(named_files(study), paths, strict=True)
    )
    # Files count by their contents, wherever they lie.
    ignored = {file.role for file in files} | (RUNTIME - {"name"})
    settings = study.model_dump(mode="json", exclude=ignored)
    contents = [(file.role, file.path.name, file.sha256) for file in files]
    return Inputs(files, digest([__version__, settings, contents]))


def describe(role: str, name: str, path: Path, cache_dir: Path | None = None) -> Input:
    """Take the checksum of a file, or of a folder of files."""
    stamp, label = stamp_of(path), resolve(name).label if is_remote(name) else name
    sha256 = checksum(path, stamp, cache_folder(cache_dir) / "checksums")
    return Input(role, label, path, sha256, sum(file.size for file in stamp), stamp)


def digest(value: object) -> str:
    """The checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
