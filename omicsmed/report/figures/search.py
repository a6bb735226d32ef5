"""The stabilized estimator's search: each ordering's estimate, and what was selected."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from omicsmed.report import words
from omicsmed.report.data import ReportData
from omicsmed.report.figures import style
from omicsmed.report.figures.style import ABOVE, BELOW, BLUE, LEFT, RIGHT, SKY, VERMILION, WIDTH

_MOST_PANELS = 6
_SHARES = ["selection_frequency", "frequency_in_best_ordering"]


def orderings(data: ReportData) -> Figure:
    """Each ordering's estimate and interval."""
    sizes, every = data.result.train_sizes[:_MOST_PANELS], data.tables["orderings"]
    labels = "Orderings, sorted by estimate", "Largest indirect effect"
    figure, panels = _panels(data, [row.train_size for row in sizes], LEFT, 1.9, *labels)
    for row, axes in zip(sizes, panels, strict=True):
        table = every[every["train_size"] == row.train_size].sort_values("estimate", kind="stable")
        x, best = np.arange(1, len(table) + 1), (table["ordering"] == row.best_ordering).to_numpy()
        estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy().T
        axes.axhline(0, color="black", linewidth=0.7)
        # One line, broken between the orderings.
        bars = np.repeat(x, 3), np.column_stack([lower, upper, np.full(len(x), np.nan)]).ravel()
        level = f"{words.percent(data.result.confidence)} interval"
        axes.plot(*bars, color=SKY, linewidth=1, label=level)
        axes.plot(x, estimate, "o", color=BLUE, markersize=2, label="Estimate")
        axes.plot(np.repeat(x[best], 2), [*lower[best], *upper[best]], color=VERMILION)
        axes.plot(x[best], estimate[best], "D", color=VERMILION, markersize=4, label="Smallest p")
        axes.xaxis.set_major_locator(
            MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
    style.legend(panels[0])
    return figure


def selection(data: ReportData) -> Figure:
    """The CpGs that were selected most often."""
    by_size = dict(
        list(data.tables["frequencies"].groupby("train_size", sort=False))[:_MOST_PANELS]
    )
    bars = min(10, max(3, *map(len, by_size.values())))
    tables = [
        table.loc[table[_SHARES].max(axis=1).nlargest(bars).index].sort_index()
        for table in by_size.values()
    ]
    names = [list(map(style.cpg_label, table["cpg"], table["gene"])) for table in tables]
    left = 0.2 + max(map(style.room_for, names))
    label = "Share of steps in which selected"
    figure, panels = _panels(data, list(by_size), left, 0.18 * bars, label)
    for table, labels, axes in zip(tables, names, panels, strict=True):
        y = np.arange(len(table))
        keys = zip(
            (-0.4, 0),
            (BLUE, VERMILION),
            ("All orderings", "Ordering with the smallest p"),
            strict=True,
        )
        for column, (shift, colour, key) in zip(_SHARES, keys, strict=True):
            # One outline for all bars: a step for each, and a step of 0 between them.
            lengths = np.column_stack([table[column], np.zeros(len(y))]).ravel()[:-1]
            edges = np.column_stack([y + shift, y + shift + 0.4]).ravel()
            axes.stairs(
                lengths, edges, orientation="horizontal", fill=True, color=colour, label=key
            )
        axes.set_yticks(y, labels)
        axes.set(ylim=(bars - 0.4, -0.6))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(panels[0])
    return figure


def _panels(
    data: ReportData, sizes: list[int], left: float, height: float, *labels: str
) -> tuple[Figure, list[Axes]]:
    """A panel for each train size, two abreast if their labels leave room."""
    across = min(len(sizes), 2 if left < 1.6 else 1)
    down, cell = math.ceil(len(sizes) / across), height + BELOW + ABOVE
    figure, panels = style.new_figure(cell * down + 0.15), []
    for k, size in enumerate(sizes):
        row, column = divmod(k, across)
        corner = left + column * WIDTH / across, (down - 1 - row) * cell + BELOW
        box = (*corner, WIDTH / across - left - RIGHT - 0.05, height)
        panels.append(style.panel(figure, box, *labels))
        panels[-1].set_title(f"Train size {size:,} ({size / data.result.n_samples:.0%})")
    return figure, panels
