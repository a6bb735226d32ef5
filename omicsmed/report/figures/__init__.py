"""The report's figures, and which of them a result has."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from omicsmed._errors import InputError
from omicsmed.report.data import ReportData
from omicsmed.report.figures import factors, files, genome, paths, search, survival
from omicsmed.report.figures.style import house_style, texts
from omicsmed.result.mediation import MediationResult
from omicsmed.result.outputs import FIGURES


def render_figures(data: ReportData, folder: Path | None = None) -> dict[str, bytes]:
    """Return each figure as a PNG for the page. With a folder, save it there as PNG and PDF."""
    images = {}
    with house_style(), files.small_font() as use_small_font:
        for name, draw in _available(data).items():
            figure = draw(data)
            use_small_font(figure)
            pixels = files.pixels_of(figure)
            images[name] = files.small_png(pixels)
            if folder is not None:
                folder.mkdir(parents=True, exist_ok=True)
                (folder / f"{name}.png").write_bytes(files.exact_png(pixels))
                files.save_pdf(figure, folder / f"{name}.pdf")
    return images


def draw_figure(result: MediationResult, name: str) -> Figure:
    """Draw one figure, which keeps its look whatever the settings are when it is shown."""
    data = ReportData.of(result)
    if name not in (available := _available(data)):
        raise InputError(f"This result has no figure {name!r}. It has: {', '.join(available)}.")
    with house_style():
        figure = available[name](data)
        texts(figure)  # Ticks are made on first use, in the style of that moment.
    return figure


def _available(data: ReportData) -> dict[str, Callable[[ReportData], Figure]]:
    figures = {
        "survival": (survival.curves, "survival" in data.tables),
        "orderings": (search.orderings, True),
        "selection": (search.selection, True),
        "manhattan": (genome.manhattan, True),
        "qq": (genome.qq, True),
        "factors": (factors.links, data.result.factors),
        "paths": (paths.diagram, data.leads),
        "region": (genome.region, data.placed_lead),
    }
    available: dict[str, Callable[[ReportData], Figure]] = {}
    for name in FIGURES:
        draw, applies = figures[name]
        if applies:
            available[name] = draw
    return available
