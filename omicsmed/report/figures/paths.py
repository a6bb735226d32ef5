"""The path diagram: from the exposure through the lead CpGs to the outcome."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

from omicsmed.report.data import ReportData
from omicsmed.report.figures import style
from omicsmed.report.figures.style import BLUE, GREY, WIDTH
from omicsmed.result.wording import Question, counted

_MOST_LEADS = 6
_ROW, _FOOT = 0.56, 0.3
_END, _MIDDLE = 1.15, 2.7  # the widths of the boxes


def diagram(data: ReportData) -> Figure:
    """A row for each of the first leads, one for the rest, and one for all other paths."""
    result, question = data.result, data.question
    assert result.joint_effect is not None
    leads = sorted(data.leads, key=lambda lead: not lead["held"])
    shown = leads if len(leads) <= _MOST_LEADS else leads[: _MOST_LEADS - 1]
    rows = [_lead_row(lead, question) for lead in shown]
    if rest := leads[len(shown) :]:
        effect = question.signed(sum(lead["effect_joint"] for lead in rest))
        rows.append((f"{counted(len(rest), 'more signal')}\neffect {effect}", "", "", GREY))
    direct = question.signed(result.total_effect.estimate - result.joint_effect.estimate)
    rows.append((f"All other paths (direct)\neffect {direct}", "", "", GREY))

    height = _ROW * len(rows)
    figure = style.new_figure(height + _FOOT + 0.05)
    inches: dict[str, Any] = {"transform": figure.dpi_scale_trans}

    def write(x: float, y: float, text: str, size: float = 8.5, va: str = "center") -> None:
        figure.text(x, y, text.replace(" -", " −"), inches, ha="center", va=va, fontsize=size)

    def box(x: float, y: float, width: float, tall: float, text: str, colour: str) -> None:
        corner = x - width / 2, y - tall / 2
        figure.add_artist(Rectangle(corner, width, tall, fill=False, edgecolor=colour, **inches))
        write(x, y, text)

    start, stop = 0.05 + _END, WIDTH - 0.05 - _END
    first, second = (start, (WIDTH - _MIDDLE) / 2), ((WIDTH + _MIDDLE) / 2, stop)
    for k, (text, zeta, beta, colour) in enumerate(rows):
        y = _FOOT + height - (k + 0.5) * _ROW
        box(WIDTH / 2, y, _MIDDLE, 0.42, text, colour)
        for (x, to), label in ((first, zeta), (second, beta)):
            head: dict[str, Any] = {
                "arrowstyle": "-|>",
                "mutation_scale": 9,
                "shrinkA": 0,
                "shrinkB": 1,
            }
            figure.add_artist(FancyArrowPatch((x, y), (to, y), color=colour, **head, **inches))
            write((x + to) / 2, y + 0.03, label, 8, "bottom")
    ends = (("Exposure", question.exposure), ("Outcome", question.outcome))
    for x, (role, name) in zip((start - _END / 2, stop + _END / 2), ends, strict=True):
        name = style.short(name, 45)
        lines = [name[at : at + 15] for at in range(0, len(name), 15)]
        box(x, _FOOT + height / 2, _END, height - 0.14, "\n".join([f"{role}:", *lines]), "black")
    total = f"Total effect {question.signed(result.total_effect.estimate)}"
    note = (
        f"{total} ({style.short(question.unit, 40)}). Not corrected for the selection of the leads."
    )
    write(WIDTH / 2, _FOOT / 2, note, 8)
    return figure


def _lead_row(lead: dict[str, Any], question: Question) -> tuple[str, str, str, str]:
    """The box's text, the labels of its two arrows, and its colour."""
    effect, failed = lead["effect_joint"], lead["held"] is False
    text = f"{style.cpg_label(lead['cpg'], lead['gene'])}\neffect {question.signed(effect)}"
    return (
        text + "; did not hold" * failed + "; held" * bool(lead["held"]),
        f"ζ = {lead['zeta']:+.3g}",
        f"β = {question.signed(effect / lead['zeta'])}",
        GREY if failed else BLUE,
    )
