"""report.html: one file that needs nothing else."""

import base64
import hashlib
import math
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from omicsmed._text import printable
from omicsmed.report import words
from omicsmed.report.data import ReportData
from omicsmed.report.figures import save_figures


def write_report(data: ReportData, folder: Path) -> None:
    """Write report.html and figures/ into `folder`."""
    images = save_figures(data, folder / "figures")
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
    headline = data.frequencies[data.frequencies["train_size"] == result.train_sizes[0].train_size]
    page = environment.get_template("report.html.j2").render(
        result=result,
        words=words,
        level=words.percent(result.confidence),
        images={name: Markup(_base64(image)) for name, image in images.items()},
        cohort_rows=list(_cohort_rows(data)),
        cpgs=data.top.to_dict("records"),
        genes=data.genes.head(10).to_dict("records"),
        frequency=dict(zip(headline["cpg"], headline["selection_frequency"], strict=True)),
        script=Markup(script),
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        style=Markup(style),
    )
    (folder / "report.html").write_text(page, "utf-8", newline="\n")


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


def _cohort_rows(data: ReportData) -> Iterator[tuple[str, list[str]]]:
    """Each characteristic among the exposed, the unexposed and all."""
    exposed = data.samples["exposure"]
    groups = [exposed, ~exposed, exposed | ~exposed]

    def shares(flags: pd.Series) -> list[str]:
        return [f"{flags[group].sum():,} ({flags[group].mean():.0%})" for group in groups]

    def quartiles(values: pd.Series) -> list[str]:
        each = (values[group].quantile([0.5, 0.25, 0.75]) for group in groups)
        return ["{} ({} to {})".format(*map(_number, three)) for three in each]

    yield "Samples", [f"{group.sum():,}" for group in groups]
    yield "Events", shares(data.samples["event"])
    yield "Follow-up time", quartiles(data.samples["time"])
    for name, values in data.variables.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            yield from (
                (f"{name}: {level}", shares(values == level))
                for level in sorted(values.cat.categories)
            )
        elif set(values) == {0, 1}:
            yield f"{name}: 1", shares(values == 1)
        else:
            yield name, quartiles(values)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
