"""The figures' look: a journal's two-column width, and Okabe and Ito's colours."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl

BLUE, SKY, VERMILION = "#0072B2", "#56B4E9", "#D55E00"
GREY, LIGHT_GREY = "#777777", "#B4B4B4"

# Lengths are in inches.
WIDTH = 7.2
# The room beside a panel for its ticks and labels, and above it for a title or the legend.
LEFT, RIGHT, BELOW, ABOVE = 0.72, 0.15, 0.48, 0.3

FONT = "DejaVu Sans"
# Sizes of text, in points: of most, and of labels inside a plot.
NORMAL, SMALL = 8.5, 7.5
POINTS_PER_INCH = 72

_STYLE: dict[Any, Any] = {
    "font.family": FONT,
    "font.size": NORMAL,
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


@contextmanager
def house_style() -> Iterator[None]:
    """Replace the user's matplotlib settings with the report's, for the length of a block."""
    defaults = {name: value for name, value in mpl.rcParamsDefault.items() if name != "backend"}
    with _STYLE_IN_USE, warnings.catch_warnings(), mpl.rc_context(defaults | _STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def lead_marker(held: bool | None) -> dict[str, Any]:
    """Return the look and the legend's entry of a lead: a diamond, hollow if it did not hold."""
    look = {"marker": "D", "linestyle": "none", "markersize": 5.5, "zorder": 4, "clip_on": False}
    if held is False:
        return look | {"mfc": "white", "mec": VERMILION, "mew": 1.3, "label": "Lead, did not hold"}
    return look | {"mfc": VERMILION, "mec": "black", "mew": 0.5, "label": "Lead"}
