"""The publish step: put a whole set of files in the output folder.

The files are first copied into a hidden folder there, and one rename marks that copy as whole.
Only then are earlier files replaced, with result.json removed first and put back last. So a
result.json never stands beside another run's files, and the next run finishes what a killed one
began.
"""

import json
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.io.cache.files import flush_to_disk, locked
from omicsmed.result.outputs import ALWAYS, FIGURES_FOLDER, RESULT, files_of
from omicsmed.schemas.result import Result

_COPYING, _WHOLE = ".omicsmed-copying", ".omicsmed-whole"
# In the whole copy: the list of an earlier result's files that the new one has no use for.
_OUTDATED = ".outdated"


def require_folder(out: Path) -> None:
    """Refuse a path that cannot be a folder."""
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give a folder as {setting('out')}.")


def require_free(out: Path, force: bool) -> None:
    """Refuse an output folder that cannot be one, or whose files would be replaced unasked."""
    require_folder(out)
    if (out / _WHOLE).exists():
        with locked(out / RESULT):
            _move_into_place(out)
    refuse_to_replace(out, () if force else ALWAYS)


def publish(outputs: Path, out: Path, *, force: bool = False, keep: Sequence[Path] = ()) -> None:
    """Copy the files in `outputs` to `out`, never touching the input files in `keep`."""
    names, inputs = _files(outputs), {path.resolve() for path in keep}
    for name in names:
        if (out / name).resolve() in inputs:
            raise InputError(
                f"{out / name} is an input, and the results would replace it. Rename it, or give "
                f"another {setting('out')}."
            )
    with locked(out / RESULT):
        _move_into_place(out)
        refuse_to_replace(out, () if force else [*ALWAYS, *names])
        outdated = [name for name in _earlier_files(out) if name not in names]
        copy = out / _COPYING
        shutil.rmtree(copy, ignore_errors=True)
        try:
            for name in names:
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                flush_to_disk(shutil.copyfile(outputs / name, copy / name))
            unused = [name for name in outdated if (out / name).resolve() not in inputs]
            (copy / _OUTDATED).write_text(json.dumps(unused))
            (out / FIGURES_FOLDER).mkdir(exist_ok=True)
            copy.rename(out / _WHOLE)
        finally:
            shutil.rmtree(copy, ignore_errors=True)
        _move_into_place(out)


def _earlier_files(out: Path) -> list[str]:
    """List the files of the result in `out`. Without a readable one, all are the user's own."""
    try:
        return files_of(Result.load(out / RESULT))
    except (OSError, InputError):
        return []


def refuse_to_replace(out: Path, names: Iterable[str]) -> None:
    """Refuse to go on if `out` holds any of these files, or a folder of that name with files."""
    for name in names:
        path = out / name
        if any(path.iterdir()) if path.is_dir() else path.exists():
            raise InputError(
                f"{path} exists. Give another {setting('out')}, or {setting('force', True)} to "
                "replace the results."
            )


def _files(folder: Path) -> list[str]:
    """List the visible files in a folder, with result.json last."""
    found = (path for path in folder.rglob("[!.]*") if path.is_file())
    names = [path.relative_to(folder).as_posix() for path in found]
    return sorted(names, key=lambda name: name == RESULT)


def _move_into_place(out: Path) -> None:
    whole = out / _WHOLE
    if (whole / RESULT).exists():
        (out / RESULT).unlink(missing_ok=True)
        if (whole / _OUTDATED).exists():
            for name in json.loads((whole / _OUTDATED).read_bytes()):
                (out / name).unlink(missing_ok=True)
        for name in _files(whole):
            (whole / name).replace(out / name)
    shutil.rmtree(whole, ignore_errors=True)
