"""The QQ plots: each path's p-values against those expected by chance."""

from matplotlib.axes import Axes
from scipy.special import betaincinv

from omicsmed._compiled import Floats
from omicsmed.report.data import ReportData
from omicsmed.report.figures import thinning
from omicsmed.report.figures.canvas import Box, Canvas
from omicsmed.report.figures.style import ABOVE, BELOW, BLUE, GREY, LEFT, RIGHT, VERMILION, WIDTH

_HEIGHT = 2.4  # inches
_BAND_LEVEL = 0.95
# The band is computed at this many ranks, between which it is nearly straight.
_BAND_RANKS = 60


def draw_qq(data: ReportData, canvas: Canvas) -> None:
    """Draw a panel for each of the two paths. Given one axes, draw both in it."""
    tests, question = data.result.cpg_tests, data.question
    outcome = "survival" if question.is_survival else "outcome"
    titles = {
        "p_zeta": f"Exposure to {question.feature} (λ = {_inflation(tests.inflation_zeta)})",
        "p_beta": f"{question.Feature} to {outcome} (λ = {_inflation(tests.inflation_beta)})",
    }
    width = WIDTH / 2 - LEFT - RIGHT
    boxes = [Box(left, BELOW, width, _HEIGHT) for left in (LEFT, LEFT + WIDTH / 2)]
    panels = canvas.panels(BELOW + _HEIGHT + ABOVE, boxes)
    band = chance_band(len(data.cpgs))
    for axes in panels:
        _draw_chance(axes, *band)
    if len(panels) == 1:
        for (test, title), colour in zip(titles.items(), (BLUE, VERMILION), strict=True):
            _draw_points(panels[0], data.cpgs.p_values[test], colour, title)
        canvas.legend(panels[0])
        return
    for (test, title), axes in zip(titles.items(), panels, strict=True):
        _draw_points(axes, data.cpgs.p_values[test], BLUE)
        axes.set_title(title)


def chance_band(count: int) -> tuple[Floats, Floats, Floats]:
    """Return the expected -log10 p at some ranks, and its lower and upper pointwise 95% limits.

    The k-th smallest of n independent uniform p-values has the law Beta(k, n - k + 1).
    """
    ranks = thinning.spaced_ranks(count, _BAND_RANKS)
    tail = (1 - _BAND_LEVEL) / 2
    return (
        thinning.minus_log10((ranks - 0.5) / count),
        thinning.minus_log10(betaincinv(ranks, count - ranks + 1, 1 - tail)),
        thinning.minus_log10(betaincinv(ranks, count - ranks + 1, tail)),
    )


def _draw_chance(axes: Axes, expected: Floats, lower: Floats, upper: Floats) -> None:
    axes.fill_between(expected, lower, upper, color="#DDDDDD", linewidth=0)
    axes.plot([0, expected.max()], [0, expected.max()], color=GREY, linewidth=0.8)
    axes.set_xlabel("Expected −log₁₀ p")
    axes.set_ylabel("Observed −log₁₀ p")


def _draw_points(axes: Axes, p_values: Floats, colour: str, key: str = "") -> None:
    expected, observed = thinning.qq_points(p_values)
    axes.plot(expected, observed, "o", color=colour, markersize=2.5, markeredgewidth=0, label=key)


def _inflation(factor: float) -> str:
    return f"{factor:.2f}" if factor < 10 else f"{factor:,.0f}"
