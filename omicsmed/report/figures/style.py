"""The figures' look: a journal's two-column width, and Okabe and Ito's colours.

Everything is placed in inches. An automatic layout would measure every label and draw twice.
"""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from omicsmed._text import printable

BLUE, SKY, VERMILION, GREY = "#0072B2", "#56B4E9", "#D55E00", "#777777"
WIDTH = 7.2
# The room beside a panel for its ticks and labels, and above it for a title or the legend.
LEFT, RIGHT, BELOW, ABOVE = 0.72, 0.15, 0.48, 0.3

_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals want fonts that can be edited
    "text.parse_math": False,  # a $ in a label is a dollar sign
}
_STYLE_IN_USE = threading.RLock()  # matplotlib has one set of settings for all threads


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


@contextmanager
def house_style() -> Iterator[None]:
    """Set the user's matplotlib settings aside."""
    defaults = {name: value for name, value in mpl.rcParamsDefault.items() if name != "backend"}
    with _STYLE_IN_USE, warnings.catch_warnings(), mpl.rc_context(defaults | _STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(height: float) -> Figure:
    """An empty figure of the common width."""
    return NotebookFigure((WIDTH, height))


def panel(
    figure: Figure, box: tuple[float, float, float, float], xlabel: str = "", ylabel: str = ""
) -> Axes:
    """Add axes at (left, bottom, width, height)."""
    (left, bottom, width, height), (across, up) = box, figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    axes.xaxis.set_label_coords(0.5, -0.27 / height)
    axes.yaxis.set_label_coords(-0.54 / width, 0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return axes


def legend(axes: Axes) -> None:
    """Put the key to one panel in a row at the top of its figure."""
    handles, labels = axes.get_legend_handles_labels()
    axes.figure.legend(handles, labels, loc="upper right", ncols=len(labels), borderaxespad=0.2)


def texts(figure: Figure) -> list[Text]:
    """Every label, those of the ticks among them."""
    return list(figure.findobj(Text))


def short(text: str, most: int) -> str:
    """A user's text, cut to a length that the layout has room for."""
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def cpg_label(cpg: str | int, gene: str) -> str:
    """A CpG and its gene."""
    return f"{short(str(cpg), 20)} {short(gene, 14)}".strip()


def room_for(labels: list[str], size: float = 8.5) -> float:
    """The inches that the longest label may need."""
    ems = (
        sum(1 if c in "MWmw@%…" or c > "~" else 0.72 if c.isupper() else 0.64 for c in label)
        for label in labels
    )
    return max(ems, default=0) * size / 72
