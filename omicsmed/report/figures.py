"""The report's figures, at a journal's two-column width, in Okabe and Ito's colours."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from omicsmed._errors import InputError
from omicsmed._text import printable
from omicsmed.analysis.result import MediationResult
from omicsmed.report import words
from omicsmed.report.data import ReportData
from omicsmed.report.thinning import UNPLACED

BLUE, SKY, VERMILION, GREY = "#0072B2", "#56B4E9", "#D55E00", "#777777"
WIDTH = 7.2
_MOST_PANELS = 6


def save_figures(data: ReportData, folder: Path) -> dict[str, bytes]:
    """Save each figure as PDF and as a 300 dpi PNG, and return the PNGs by name."""
    folder.mkdir(parents=True, exist_ok=True)
    images = {}
    with _style():
        for name, draw in _available(data).items():
            figure = Figure(layout="constrained")
            draw(figure, data)
            figure.savefig(folder / f"{name}.png", dpi=300)
            figure.set_layout_engine("none")
            figure.savefig(folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})
            images[name] = (folder / f"{name}.png").read_bytes()
    return images


def draw_figure(result: MediationResult, name: str) -> Figure:
    """Draw one figure."""
    data = ReportData(result.record, result._tables)
    if name not in (available := _available(data)):
        raise InputError(f"This result has no figure {name!r}. It has: {', '.join(available)}.")
    with _style():
        figure = Figure(layout="constrained")
        available[name](figure, data)
    return figure


def _available(data: ReportData) -> dict[str, Callable[[Figure, ReportData], None]]:
    has_curves = data.tables.survival is not None
    return {name: draw for name, draw in _FIGURES.items() if has_curves or name != "survival"}


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(
            {
                "font.size": 8.5,
                "axes.titlesize": 9,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "legend.frameon": False,
                "pdf.fonttype": 42,  # journals want fonts that can be edited
                "text.parse_math": False,  # a $ in a label is a dollar sign
            }
        )
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _short(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def _label(cpg: str, gene: str) -> str:
    return f"{_short(str(cpg), 20)} {_short(gene, 14)}".strip()


def _survival(figure: Figure, data: ReportData) -> None:
    figure.set_size_inches(WIDTH, 3.7)
    axes, counts = figure.subplots(2, sharex=True, height_ratios=[6, 1])
    result, tables = data.result, data.tables.survival
    assert tables is not None
    assert result.horizon is not None
    longest, names = tables["time"].max(), list(tables["group"].unique())
    ticks = [t for t in MaxNLocator(8).tick_values(0, longest) if t <= longest]
    for name, row, colour, line in zip(names, (1, 0), (VERMILION, BLUE), ("-", "--"), strict=True):
        group = tables[tables["group"] == name]
        label = f"{name.capitalize()} (n = {group['at_risk'].iloc[0]:,})"
        steps = np.append(0, group["time"]), np.append(1, group["survival"])
        axes.step(*steps, line, where="post", color=colour, label=label)
        lost = group[group["censored"] > 0]
        axes.plot(lost["time"], lost["survival"], "|", color=colour, markersize=4, mew=0.5)
        at_risk = np.append(group["at_risk"], 0)[np.searchsorted(group["time"], ticks)]
        for tick, count in zip(ticks, at_risk, strict=True):
            counts.text(tick, row, f"{count:,}", ha="center", va="center", color=colour)
    axes.axvline(result.horizon, color=GREY, linestyle=":", label=f"Horizon ({result.horizon:g})")
    axes.set(ylim=(0, 1.02), xlim=(-0.04 * longest, 1.03 * longest), xticks=ticks)
    axes.set(
        ylabel="Share without an event",
        xlabel=_short(f"Time ({words.time_column(result)})", 90),
    )
    axes.tick_params(labelbottom=True)
    axes.legend(loc="best")
    counts.set(
        ylim=(-0.5, 1.5),
        yticks=[0, 1],
        yticklabels=[name.capitalize() for name in names[::-1]],
        frame_on=False,
    )
    counts.set_title("Number at risk", loc="left", fontsize=8.5, pad=2)
    counts.tick_params(length=0, labelbottom=False)


def _panels(figure: Figure, data: ReportData, height: float) -> dict[int, Axes]:
    """A panel for each of the first train sizes."""
    sizes = [row.train_size for row in data.result.train_sizes[:_MOST_PANELS]]
    across = min(2, len(sizes))
    down = math.ceil(len(sizes) / across)
    figure.set_size_inches(WIDTH, 0.7 + height * down)
    panels = {size: figure.add_subplot(down, across, k + 1) for k, size in enumerate(sizes)}
    for size, axes in panels.items():
        axes.set_title(f"Train size {size:,} ({size / data.result.n_samples:.0%})", loc="left")
    return panels


def _orderings(figure: Figure, data: ReportData) -> None:
    panels = _panels(figure, data, 2.2)
    for row, axes in zip(data.result.train_sizes, panels.values(), strict=False):
        table = data.tables.orderings[
            data.tables.orderings["train_size"] == row.train_size
        ].sort_values("estimate")
        x, best = np.arange(1, len(table) + 1), (table["ordering"] == row.best_ordering).to_numpy()
        axes.axhline(0, color="black", linewidth=0.7)
        level = f"{words.percent(data.result.confidence)} interval"
        axes.vlines(x, table["lower"], table["upper"], SKY, linewidth=1, label=level)
        axes.plot(x, table["estimate"], "o", color=BLUE, markersize=2, label="Estimate")
        axes.vlines(x[best], table["lower"][best], table["upper"][best], VERMILION)
        axes.plot(
            x[best], row.best_estimate, "D", color=VERMILION, markersize=4, label="Smallest p"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="Orderings, sorted by estimate", ylabel="Largest indirect effect")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _selection(figure: Figure, data: ReportData) -> None:
    bars = min(10, max(3, data.tables.frequencies["train_size"].value_counts().max()))
    for size, axes in _panels(figure, data, 0.4 + 0.18 * bars).items():
        table = data.tables.frequencies[data.tables.frequencies["train_size"] == size]
        shares = table[["selection_frequency", "frequency_in_best_ordering"]]
        table = table.loc[shares.max(axis=1).nlargest(bars).index].sort_index()
        y = np.arange(len(table))
        axes.barh(y - 0.2, table["selection_frequency"], 0.4, color=BLUE, label="All orderings")
        best = table["frequency_in_best_ordering"]
        axes.barh(y + 0.2, best, 0.4, color=VERMILION, label="Ordering with the smallest p")
        axes.set_yticks(y, list(map(_label, table["cpg"], table["gene"])))
        axes.set(ylim=(bars - 0.4, -0.6), xlabel="Share of steps in which selected")
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)


def _manhattan(figure: Figure, data: ReportData) -> None:
    figure.set_size_inches(WIDTH, 3.1)
    axes, points, result = figure.subplots(), data.manhattan, data.result
    spans = points.groupby("chrom")["x"].agg(["min", "max"]).sort_values("min")
    odd = points["chrom"].isin(spans.index[1::2])
    for part, colour in ((points[~odd], BLUE), (points[odd], SKY)):
        axes.plot(part["x"], part["y"], "o", color=colour, markersize=2, mew=0, rasterized=True)
    threshold = -math.log10(0.05 / result.n_cpgs)
    axes.axhline(threshold, color=GREY, linestyle="--", linewidth=0.8, label="Bonferroni 5%")
    hits = points[points["rank"] < result.cpg_tests.n_fdr]
    if len(hits):
        axes.plot(hits["x"], hits["y"], "D", color=VERMILION, markersize=3.5, label="FDR ≤ 5%")
    top = max(threshold, points["y"].max()) * 1.12
    labelled: list[tuple[float, float]] = []
    for x, y, cpg, gene in zip(
        hits["x"][:8], hits["y"], data.top["cpg"], data.top["gene"], strict=False
    ):
        if all(abs(x - u) > 0.3 or abs(y - v) > 0.06 * top for u, v in labelled):
            labelled.append((x, y))
            side, shift = ("left", 0.012) if x < 0.7 else ("right", -0.012)
            axes.text(x + shift, y, _label(cpg, gene), ha=side, va="center", fontsize=7.5)
    ticks: dict[float, str] = {}
    for name, middle in spans.mean(axis=1).items():
        if middle - max(ticks, default=-1) > 0.027:
            ticks[middle] = _short(name.removeprefix("chr"), 5)
    placed = list(spans.index) != [UNPLACED]
    axes.set_xticks(
        list(ticks) if placed else [], list(ticks.values()) if placed else [], fontsize=7
    )
    axes.set(xlim=(-0.01, 1.01), ylim=(0, top), ylabel="−log10 joint p")
    axes.set_xlabel("Chromosome" if placed else "CpGs (positions unknown)")
    figure.legend(loc="outside upper right", ncols=2)


def _qq(figure: Figure, data: ReportData) -> None:
    figure.set_size_inches(WIDTH, 3.1)
    tests = data.result.cpg_tests
    titles = {
        "p_zeta": f"Exposure to CpG (λ = {tests.inflation_zeta:.2f})",
        "p_beta": f"CpG to survival (λ = {tests.inflation_beta:.2f})",
    }
    for axes, (test, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        points = data.qq[data.qq["test"] == test]
        diagonal = [0, points["expected"].max()]
        axes.plot(diagonal, diagonal, color=GREY, linewidth=0.8)
        axes.plot(points["expected"], points["observed"], "o", color=BLUE, markersize=2.5, mew=0)
        axes.set(xlabel="Expected −log10 p", ylabel="Observed −log10 p")
        axes.set_title(title, loc="left")


_FIGURES: dict[str, Callable[[Figure, ReportData], None]] = {
    "survival": _survival,
    "orderings": _orderings,
    "selection": _selection,
    "manhattan": _manhattan,
    "qq": _qq,
}
