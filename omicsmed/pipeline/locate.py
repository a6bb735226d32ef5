"""From a path, URL or Xena dataset id to a local file. HTTP is imported only when needed."""

import os
from pathlib import Path

from omicsmed._errors import InputError, suggest
from omicsmed._progress import Progress, silent
from omicsmed.io.files import cache_folder


def is_remote(name: str) -> bool:
    """Tell whether a name has to be downloaded. A local path wins over a dataset id."""
    if os.path.exists(name):  # noqa: PTH110 - unlike Path's, takes a URL of any length
        return False
    from omicsmed.io.hub import download as hub

    return hub.is_remote(name)


def locate(
    name: str,
    cache_dir: Path | None = None,
    *,
    offline: bool = False,
    refresh: bool = False,
    folder: bool = False,
    progress: Progress = silent,
) -> Path:
    """Return the local file for a path, URL or Xena dataset id, downloading it if need be.

    With `folder`, it may be a folder, as a matrix may.
    """
    if is_remote(name):
        from omicsmed.io.hub import download as hub
        from omicsmed.io.hub.names import resolve

        stage = f"Downloading {resolve(name).filename}"
        return hub.fetch(
            name,
            cache_folder(cache_dir),
            offline=offline,
            refresh=refresh,
            progress=lambda done, total: progress(stage, done / total if total else None),
        )
    path = Path(name).expanduser()
    if not path.exists():
        near = [file.name for file in path.parent.glob("*")]
        raise InputError(f"There is no file {name}. Check its path.{suggest(path.name, near)}")
    if folder and path.is_dir():
        return path
    if not path.is_file():
        raise InputError(f"{name} is a folder or a pipe. Give the path of a regular file.")
    try:
        path.open("rb").close()
    except PermissionError:
        raise InputError(f"{name} may not be read. Check its permissions.") from None
    return path
