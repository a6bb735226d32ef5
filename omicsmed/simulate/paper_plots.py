"""The paper's three figures: coverage and interval width against p, and a normal QQ plot."""

import math
import textwrap
from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from omicsmed.schemas.study import Method
from omicsmed.simulate.summary import SimulationSummary, heading

_MOST_PANELS = 24
# Okabe and Ito's colours.
_BLUE, _VERMILION, _GREEN = "#0072B2", "#D55E00", "#009E73"
_LINES = {"nonparametric": "-", "linear": "--"}
_MARKERS = {"nonparametric": "o", "linear": "^"}
_COLOURS = {"nonparametric": _BLUE, "linear": _VERMILION}


def draw_plots(summary: SimulationSummary, method: Method) -> dict[str, Figure]:
    """The figures by name, with a panel for each scenario, n and adjustment."""
    # With one ordering, show the paper's interval, which is not clipped at 0.
    stabilized = "one ordering" if method.orderings == 1 else "stabilized"
    estimators = {
        stabilized: ("stabilized", _BLUE),
        "bonferroni": ("Bonferroni", _VERMILION),
        "oracle": ("oracle", _GREEN),
    }
    coverage = _against_p(summary.estimators, "coverage", estimators)
    coverage.supylabel(f"Coverage of {100 * method.confidence:g}% intervals ± 2 Monte Carlo se")
    for axes in coverage.axes:
        axes.axhline(method.confidence, color="black", linewidth=0.8, linestyle=":")
    width = _against_p(summary.estimators, "width", estimators)
    width.supylabel("Mean interval width")
    width.axes[0].set_ylim(bottom=0)
    return {"coverage": coverage, "width": width, "qq": _qq(summary.estimates)}


def _against_p(
    summary: pd.DataFrame, column: str, estimators: dict[str, tuple[str, str]]
) -> Figure:
    """Plot a column against the number of CpGs. `estimators` gives each one's name and colour."""
    figure = Figure(layout="constrained")
    for axes, rows in _panels(figure, summary):
        shown = rows[rows["estimator"].isin(estimators)]
        lines = shown.groupby(["estimator", "influence"], sort=False)
        for k, ((estimator, influence), line) in enumerate(lines):
            name, colour = estimators[estimator]
            nudge = 1.07 ** (k - (len(lines) - 1) / 2)  # so that no line hides another
            axes.errorbar(
                line["p"] * nudge,
                line[column],
                2 * line[f"{column}_se"],
                color=colour,
                linestyle=_LINES[influence],
                marker=_MARKERS[influence],
                markersize=3.5,
                linewidth=1.1,
                elinewidth=0.6,
                label=f"{name}, {influence}",
            )
        axes.set_xscale("log")
        axes.set_xlim(summary["p"].min() / 2, summary["p"].max() * 2)
        axes.minorticks_off()
    figure.supxlabel("CpGs")
    _legend(figure)
    return figure


def _qq(estimates: pd.DataFrame) -> Figure:
    """The first ordering's standardized error, at each panel's two largest p."""
    figure = Figure(layout="constrained")
    # One marker for a p in every panel, as they share a legend.
    markers = dict(zip(np.unique(estimates["p"])[::-1], cycle("x.+12"), strict=False))
    for axes, rows in _panels(figure, estimates[estimates["estimator"] == "one ordering"]):
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8, linestyle=":")
        for p in np.unique(rows["p"])[-2:]:
            for influence, z in rows[rows["p"] == p].groupby("influence", sort=False)["z"]:
                axes.plot(
                    ndtri((np.arange(len(z)) + 0.5) / len(z)),
                    np.sort(z),
                    markers[p],
                    color=_COLOURS[influence],
                    markersize=3,
                    markeredgewidth=0.6,
                    label=f"{influence}, {p:,} CpGs",
                )
    figure.supxlabel("Standard normal quantile")
    figure.supylabel("(stabilized estimate − truth) / se")
    _legend(figure)
    return figure


def _panels(figure: Figure, rows: pd.DataFrame) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Add a titled panel for each scenario, n and adjustment, the unadjusted ones first."""
    rows = rows.sort_values("adjusted", kind="stable")
    groups = list(rows.groupby(["scenario", "n", "adjusted", "factors"], sort=False))[:_MOST_PANELS]
    across = min(3, len(groups))
    down = math.ceil(len(groups) / across)
    figure.set_size_inches(9, max(4.5, 1.2 + 2.1 * down))
    for k, ((scenario, n, adjusted, factors), group) in enumerate(groups):
        first = figure.axes[0] if k else None
        axes = figure.add_subplot(down, across, k + 1, sharex=first, sharey=first)
        words = f"{heading(scenario, adjusted, factors)}, n = {n}"
        axes.set_title(textwrap.fill(words, 38), size=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        yield axes, group


def _legend(figure: Figure) -> None:
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        drawn, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, drawn, strict=True))
    names = sorted(handles, key=str.casefold, reverse=True)
    figure.legend(
        [handles[name] for name in names],
        names,
        loc="outside upper center",
        ncols=min(3, math.ceil(len(names) / 2)),
        fontsize=9,
        frameon=False,
    )
