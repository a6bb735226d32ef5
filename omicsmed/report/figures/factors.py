"""How each hidden factor goes with the exposure, the outcome and the covariates."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from omicsmed._limits import LEVEL
from omicsmed.report.data import ReportData
from omicsmed.report.figures import style
from omicsmed.report.figures.style import BELOW, BLUE, RIGHT, VERMILION, WIDTH

_MOST_FACTORS, _MOST_COVARIATES = 20, 12
_ROW, _WIDEST_CELL = 0.26, 0.8


def links(data: ReportData) -> Figure:
    """A map of the correlations, with a figure in each cell that chance hardly explains."""
    factors = data.result.factors
    assert factors is not None
    count, every = min(factors.count, _MOST_FACTORS), factors.links
    figures = np.array([(link.correlation, link.p_value) for link in every])
    r, p = figures.reshape(factors.count, -1, 2)[:count].T
    names = ["Exposure", "Survival" if data.question.is_survival else "Outcome"]
    names += [style.short(link.variable, 28) for link in every[len(names) : len(r)]]
    strongest = np.argsort(-np.abs(r[2:]).max(axis=1), kind="stable")[:_MOST_COVARIATES]
    rows = [0, 1, *(2 + np.sort(strongest))]
    r, p, names = r[rows], p[rows], [names[row] for row in rows]

    left, height = 0.2 + style.room_for(names), _ROW * len(rows)
    figure = style.new_figure(height + BELOW + 0.35)
    width = min(WIDTH - left - RIGHT, _WIDEST_CELL * count)
    shown = f" (the first {count} of {factors.count})" * (count < factors.count)
    axes = style.panel(figure, (left, BELOW, width, height), f"Hidden factor{shown}")
    colours = LinearSegmentedColormap.from_list("", [BLUE, "#f4f4f4", VERMILION], 255)
    edges = np.arange(count + 1) + 0.5, np.arange(len(rows) + 1) - 0.5
    axes.pcolormesh(*edges, r, cmap=colours, vmin=-1, vmax=1, edgecolors="white", linewidth=1)
    size = min(8, 72 * width / count / 3.2)
    for row, column in np.argwhere(p < LEVEL / len(every)):
        text = f"{r[row, column]:.2f}".replace("-", "−")
        axes.text(column + 1, row, text, ha="center", va="center", fontsize=size)
    axes.set_xticks(np.arange(1, count + 1))
    axes.set_yticks(np.arange(len(rows)), names)
    axes.set(ylim=(len(rows) - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0)
    key = "Correlation: orange positive, blue negative; written where significant (Bonferroni 5%)"
    figure.text(0.01, 1 - 0.1 / figure.get_figheight(), key, va="top")
    return figure
