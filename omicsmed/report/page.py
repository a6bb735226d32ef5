"""report.html, and the files that are written with it."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from omicsmed.report import tables
from omicsmed.report.data import ReportData
from omicsmed.report.figures import render_figures
from omicsmed.report.frame import write_html
from omicsmed.report.methods import methods_text
from omicsmed.result import display, repeats
from omicsmed.result.answer import Answer
from omicsmed.result.cautions import separates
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
    data, record = ReportData.of(result), result.record
    return write_html(
        path,
        "report.html.j2",
        record=record,
        data=data,
        question=data.question,
        answer=Answer.of(record),
        images=render_figures(data, figures),
        methods=methods_text(record),
        separates=separates(record),
        unlisted_settings={*FILE_SETTINGS, *RUNTIME},
        # Modules whose functions the sections call.
        tables=tables,
        display=display,
        repeats=repeats,
    )
