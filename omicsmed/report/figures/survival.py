"""Kaplan-Meier curves by exposure, with the numbers at risk."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from omicsmed.report.data import ReportData
from omicsmed.report.figures import style
from omicsmed.report.figures.style import ABOVE, BLUE, GREY, RIGHT, VERMILION, WIDTH
from omicsmed.result.wording import column

_HEIGHT, _BOTTOM = 3.7, 1.05


def curves(data: ReportData) -> Figure:
    """A numeric exposure is split at its median."""
    result, tables = data.result, data.tables["survival"]
    assert tables is not None
    assert result.horizon is not None
    groups = {str(name).capitalize(): rows for name, rows in tables.groupby("group", sort=False)}
    figure, height = style.new_figure(_HEIGHT), _HEIGHT - _BOTTOM - ABOVE
    left = 0.1 + style.room_for([*groups, "Number at risk"])
    unit = data.question.time_unit if result.cohort.time_unit else column(result, "time")
    axes = style.panel(
        figure,
        (left, _BOTTOM, WIDTH - left - RIGHT, height),
        f"Time ({style.short(unit, 60)})",
        "Share without an event",
    )
    longest = tables["time"].max()
    ticks = [t for t in MaxNLocator(7).tick_values(0, longest) if t <= longest]
    figure.text(0.01, 0.5 / _HEIGHT, "Number at risk", va="center")
    looks = zip((VERMILION, BLUE), ("-", "--"), (0.32, 0.14), strict=True)
    for (name, group), (colour, line, y) in zip(groups.items(), looks, strict=True):
        steps = np.append(0, group["time"]), np.append(1, group["survival"])
        label = f"{name} (n = {group['at_risk'].iloc[0]:,})"
        axes.step(*steps, line, where="post", color=colour, label=label)
        lost = group[group["censored"] > 0]
        axes.plot(lost["time"], lost["survival"], "|", color=colour, markersize=4, mew=0.5)
        figure.text(0.01, y / _HEIGHT, name, va="center", color=colour)
        at_risk = np.append(group["at_risk"], 0)[np.searchsorted(group["time"], ticks)]
        below = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "center"}
        for tick, count in zip(ticks, at_risk, strict=True):
            axes.text(tick, (y - _BOTTOM) / height, f"{count:,}", below, color=colour)
    axes.axvline(result.horizon, color=GREY, linestyle=":", label=f"Horizon ({result.horizon:g})")
    axes.set(ylim=(0, 1.02), xlim=(-0.04 * longest, 1.03 * longest), xticks=ticks)
    axes.set_yticks([0, 0.25, 0.5, 0.75, 1])
    style.legend(axes)
    return figure
