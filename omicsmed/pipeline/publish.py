"""The publish step: write the report, and put a whole set of files in the output folder.

The files are first copied into a hidden folder there, and one rename marks that copy as whole.
Only then are earlier files replaced, with result.json removed first and put back last. So a
result.json never stands beside another run's files, and the next run finishes what a killed one
began.
"""

import shutil
from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed.io.files import flush_to_disk, locked
from omicsmed.pipeline.work import Work
from omicsmed.schemas.result import Result

RESULT = "result.json"
OUTPUTS = (
    RESULT,
    "report.html",
    "selected_cpgs.tsv",
    "cpgs.tsv.gz",
    "genes.tsv",
    "orderings.tsv",
    "attrition.tsv",
    "figures",
)
_COPYING, _WHOLE = ".omicsmed-copying", ".omicsmed-whole"


def require_free(out: Path, force: bool) -> None:
    """Refuse an output folder that cannot be one, or whose files would be replaced unasked."""
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give a folder as --out.")
    if (out / _WHOLE).exists():
        with locked(out / RESULT):
            _move_into_place(out)
    _refuse_to_replace(out, force)


def publish(work: Work, out: Path, *, force: bool = False, progress: Progress = silent) -> Result:
    """Add the report to the annotated outputs, and copy them all to `out`."""
    from omicsmed.report.data import TABLES, ReportData
    from omicsmed.report.page import write_report

    progress("Drawing the report", None)
    result = Result.load(work.annotated)
    write_report(ReportData(result, **{name: work.load(name) for name in TABLES}), work.outputs)
    with locked(out / RESULT):
        _move_into_place(out)
        _refuse_to_replace(out, force)
        copy = out / _COPYING
        shutil.rmtree(copy, ignore_errors=True)
        try:
            for name in _files(work.outputs):
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                flush_to_disk(shutil.copyfile(work.outputs / name, copy / name))
            (out / "figures").mkdir(exist_ok=True)
            copy.rename(out / _WHOLE)
        finally:
            shutil.rmtree(copy, ignore_errors=True)
        _move_into_place(out)
    return result


def _refuse_to_replace(out: Path, force: bool) -> None:
    for name in () if force else OUTPUTS:
        path = out / name
        if any(path.iterdir()) if path.is_dir() else path.exists():
            raise InputError(
                f"{path} exists. Give another --out, or --force to replace the results."
            )


def _files(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("[!.]*") if path.is_file())
    return sorted((path.relative_to(folder) for path in found), key=lambda p: p.name == RESULT)


def _move_into_place(out: Path) -> None:
    whole = out / _WHOLE
    if (whole / RESULT).exists():
        (out / RESULT).unlink(missing_ok=True)
        for name in _files(whole):
            (whole / name).replace(out / name)
    shutil.rmtree(whole, ignore_errors=True)
