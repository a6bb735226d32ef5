"""report.html: one file that needs nothing else."""

import base64
import hashlib
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.resources import files
from pathlib import Path, PureWindowsPath

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from omicsmed._text import printable
from omicsmed.io.cache.files import atomic_write
from omicsmed.report import methods, tables, words
from omicsmed.report.data import ReportData
from omicsmed.report.figures import render_figures
from omicsmed.result import wording
from omicsmed.result.folder import write_json, write_tables
from omicsmed.result.mediation import MediationResult
from omicsmed.result.outputs import FIGURES_FOLDER, REPORT, RESULT
from omicsmed.schemas.settings import FILE_SETTINGS, RUNTIME


def write_outputs(result: MediationResult, folder: Path) -> None:
    """Write every file of a result. result.json comes last, as the sign that they are whole."""
    with ThreadPoolExecutor(1) as pool:  # Arrow formats and compresses without Python's lock
        tables_written = pool.submit(write_tables, result, folder)
        write_page(result, folder / REPORT, folder / FIGURES_FOLDER)
        tables_written.result()
    write_json(folder / RESULT, result.record)


def write_page(result: MediationResult, path: Path, figures: Path | None = None) -> Path:
    """Write the page, and the figures' own files too if a folder is given for them."""
    data, assets = ReportData.of(result), files("omicsmed.report") / "assets"
    script, style = ((assets / name).read_text("utf-8") for name in ("table.js", "report.css"))
    images = render_figures(data, figures)
    page = (
        _templates()
        .get_template("report.html.j2")
        .render(
            data=data,
            result=data.result,
            q=data.question,
            found=wording.n_found(data.result),
            old=data.result.format_version == 1,
            images={name: Markup(_base64(image)) for name, image in images.items()},
            script=Markup(script),
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
            style=Markup(style),
        )
    )
    with atomic_write(path) as partial:
        partial.write_text(page, "utf-8", newline="\n")
    return path


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("omicsmed.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # the optimizer takes longer than the one rendering that it speeds up
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"count": "{:,}".format, "setting": _setting, "file_name": _file_name}
    environment.globals |= {"words": words, "tables": tables, "methods": methods}
    environment.globals |= {"counted": wording.counted, "unlisted": {*FILE_SETTINGS, *RUNTIME}}
    return environment


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _file_name(name: str) -> str:
    """Without its folders, which may name a user or a project. A download keeps its address."""
    if re.match(r"https?://|xena:", name, re.IGNORECASE):
        return name
    return PureWindowsPath(name).name or name  # it splits at either kind of slash


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_setting, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
