"""The tests of single CpGs: along the genome, against chance, and around a lead."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from omicsmed._limits import LEVEL
from omicsmed.report.data import ReportData
from omicsmed.report.figures import style, thinning
from omicsmed.report.figures.style import (
    ABOVE,
    BELOW,
    BLUE,
    GREY,
    LEFT,
    RIGHT,
    SKY,
    VERMILION,
    WIDTH,
)
from omicsmed.result.wording import n_found

_HEIGHT = 3.1
_BOX = (LEFT, BELOW, WIDTH - LEFT - RIGHT, _HEIGHT - BELOW - ABOVE)
_MOST_VECTOR_POINTS = 2000
_FLANK = 50_000  # bases on either side of a lead


def manhattan(data: ReportData) -> Figure:
    """Every CpG's joint p-value, with those found and those that held."""
    cpgs, figure = data.cpgs, style.new_figure(_HEIGHT)
    points = thinning.manhattan_points(cpgs.annotation, cpgs.p_values["p_joint"])
    spans = points.groupby("chrom")["x"].agg(["min", "max"]).sort_values("min")
    placed = list(spans.index) != [thinning.UNPLACED]
    across = "Chromosome" if placed else f"{data.question.Feature}s (positions unknown)"
    axes = style.panel(figure, _BOX, across, "−log10 joint p")
    found, odd = points["rank"] < n_found(data.result), points["chrom"].isin(spans.index[1::2])
    dense = len(points) > _MOST_VECTOR_POINTS
    size = 2 if len(points) > 300 else 3.5
    for part, colour in ((points[~odd & ~found], BLUE), (points[odd & ~found], SKY)):
        axes.plot(part["x"], part["y"], "o", color=colour, ms=size, mew=0, rasterized=dense)
    top = _scale(axes, data, points["y"].max())
    hits = points[found]
    marks = [(hits, "D", VERMILION, "Significant")]
    if data.held is not None:
        held = hits["rank"].isin(data.held)
        hits, failed = hits[held], hits[~held]
        marks = [
            (failed, "x", "#444444", "Significant, but did not hold"),
            (hits, "D", VERMILION, "Significant, and held"),
        ]
        hits = hits if len(hits) else failed
    for part, marker, colour, key in marks:
        if len(part):
            look: dict[str, Any] = {"color": colour, "ms": 3.5, "mew": 0.6, "label": key}
            axes.plot(
                part["x"], part["y"], marker, **look, rasterized=len(part) > _MOST_VECTOR_POINTS
            )
    _name_points(axes, data, hits.head(8), top)
    ticks: dict[float, str] = {}
    for name, middle in spans.mean(axis=1).items() if placed else ():
        if middle - max(ticks, default=-1) > 0.027:
            ticks[middle] = style.short(name.removeprefix("chr"), 5)
    axes.set_xticks(list(ticks), list(ticks.values()), fontsize=7)
    axes.set_xlim(-0.01, 1.01)
    style.legend(axes)
    return figure


def qq(data: ReportData) -> Figure:
    """Each path's p-values against those expected by chance."""
    figure, tests, question = style.new_figure(_HEIGHT), data.result.cpg_tests, data.question
    outcome = "survival" if question.is_survival else "outcome"
    titles = {
        "p_zeta": f"Exposure to {question.feature} (λ = {tests.inflation_zeta:.2f})",
        "p_beta": f"{question.Feature} to {outcome} (λ = {tests.inflation_beta:.2f})",
    }
    for k, (test, title) in enumerate(titles.items()):
        box = (LEFT + k * WIDTH / 2, BELOW, WIDTH / 2 - LEFT - RIGHT, _BOX[3])
        axes = style.panel(figure, box, "Expected −log10 p", "Observed −log10 p")
        expected, observed = thinning.qq_points(data.cpgs.p_values[test])
        axes.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=0.8)
        axes.plot(expected, observed, "o", color=BLUE, markersize=2.5, mew=0)
        axes.set_title(title)
    return figure


def region(data: ReportData) -> Figure:
    """The CpGs near a lead, and which of them carry its signal."""
    lead, places = data.placed_lead, data.cpgs.annotation
    assert lead is not None
    distance = places["position"].to_numpy(float, na_value=np.nan) - lead["position"]
    near = np.flatnonzero((places["chrom"] == lead["chrom"]) & (np.abs(distance) <= _FLANK))
    rows = data.cpgs.rows(near)
    x, y = distance[near] / 1000, thinning.minus_log10(rows["p_joint"].to_numpy())
    figure = style.new_figure(_HEIGHT)
    where = f"{style.short(lead['chrom'], 20)}:{lead['position']:,}"
    axes = style.panel(figure, _BOX, f"Distance from the lead at {where} (kb)", "−log10 joint p")
    is_lead, same = near == lead["rank"], rows["signal"].isin([lead["cpg"]]).to_numpy()
    for among, marker, colour, key in (
        (~same, "o", SKY, f"Other {data.question.feature}s"),
        (same & ~is_lead, "s", BLUE, "Its companions"),
        (is_lead, "D", VERMILION, "Lead, which did not hold" if lead["held"] is False else "Lead"),
    ):
        if among.any():
            axes.plot(x[among], y[among], marker, color=colour, markersize=4.5, mew=0, label=key)
    top = _scale(axes, data, y.max())
    name = style.cpg_label(lead["cpg"], lead["gene"])
    axes.text(0, y[is_lead][0] + 0.03 * top, name, ha="center", va="bottom", fontsize=7.5)
    reach = 1.1 * max(1, np.abs(x).max()) if len(x) > 1 else _FLANK / 1000
    axes.set_xlim(-reach, reach)
    style.legend(axes)
    return figure


def _scale(axes: Axes, data: ReportData, highest: float) -> float:
    """Draw the Bonferroni line, and return the top of the axis."""
    line = -math.log10(LEVEL / data.result.n_cpgs)
    axes.axhline(line, color=GREY, linestyle="--", linewidth=0.8, label="Bonferroni 5%")
    return float(axes.set_ylim(0, max(line, highest) * 1.12)[1])


def _name_points(axes: Axes, data: ReportData, points: pd.DataFrame, top: float) -> None:
    """Label each point that lies clear of those labelled before it."""
    if points.empty:
        return
    rows = data.cpgs.rows(points["rank"].to_numpy(np.int64))
    labelled: list[tuple[float, float, float]] = []
    for x, y, cpg, gene in zip(points["x"], points["y"], rows["cpg"], rows["gene"], strict=True):
        name = style.cpg_label(cpg, gene)
        width = style.room_for([name], 7.5) / _BOX[2] + 0.02
        side, shift, start = ("left", 0.012, x) if x + width < 1 else ("right", -0.012, x - width)
        if all(start > b or start + width < a or abs(y - v) > 0.06 * top for a, b, v in labelled):
            labelled.append((start, start + width, y))
            axes.text(x + shift, y, name, ha=side, va="center", fontsize=7.5)
