"""report.html: one file that needs nothing else."""

import base64
import hashlib
import math
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from omicsmed._text import printable
from omicsmed.analysis.result import MediationResult
from omicsmed.io.files import written_aside
from omicsmed.report import methods, words
from omicsmed.report.data import ReportData
from omicsmed.report.figures import save_figures


def write_report(result: MediationResult, folder: Path) -> None:
    """Write report.html and figures/ into `folder`."""
    data = ReportData(result.record, result._tables)
    _write(data, save_figures(data, folder / "figures"), folder / "report.html")


def write_page(result: MediationResult, path: Path) -> Path:
    """Write the page alone."""
    data = ReportData(result.record, result._tables)
    with TemporaryDirectory() as scratch:
        _write(data, save_figures(data, Path(scratch)), path)
    return path


def _write(data: ReportData, images: dict[str, bytes], path: Path) -> None:
    assets = files("omicsmed.report") / "assets"
    script, style = ((assets / name).read_text("utf-8") for name in ("table.js", "report.css"))
    environment = Environment(
        loader=PackageLoader("omicsmed.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"p": words.p, "signed": words.signed, "count": "{:,}".format}
    environment.filters |= {"limits": words.limits, "ratio": _ratio, "setting": _setting}
    result = data.result
    headline = data.tables.selected
    page = environment.get_template("report.html.j2").render(
        result=result,
        words=words,
        methods=methods,
        level=words.percent(result.confidence),
        images={name: Markup(_base64(image)) for name, image in images.items()},
        cohort_rows=result.cohort.table.items(),
        cpgs=data.top.to_dict("records"),
        genes=data.tables.cpgs.genes.head(10).to_dict("records"),
        frequency=dict(zip(headline["cpg"], headline["selection_frequency"], strict=True)),
        script=Markup(script),
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        style=Markup(style),
    )
    with written_aside(path) as partial:
        partial.write_text(page, "utf-8", newline="\n")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _ratio(log_ratio: float) -> str:
    if math.isnan(log_ratio):
        return "-"
    return f"{math.exp(log_ratio):.2f}" if log_ratio < math.log(1000) else "over 1,000"


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_setting, value)) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
