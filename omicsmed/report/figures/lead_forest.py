"""The forest plot of the leads' indirect effects."""

from scipy.special import ndtri

from omicsmed.report.data import ReportData
from omicsmed.report.figures.canvas import Canvas
from omicsmed.report.figures.forest import ForestRow, draw_forest
from omicsmed.report.figures.lettering import cpg_label, effect_unit
from omicsmed.schemas.result import TABLE_CONFIDENCE, Interval, Mediator

# As many as fit on a page.
_MOST_LEADS = 30
_INDENT = "   "


def draw_lead_forest(data: ReportData, canvas: Canvas) -> None:
    """Draw each lead's indirect effect, and under them the total effect, with 95% intervals."""
    result, question = data.result, data.question
    shown = result.mediators[:_MOST_LEADS]
    headings = [f"Effect ({TABLE_CONFIDENCE:.0%} CI)"]
    was_checked = any(lead.held is not None for lead in shown)
    if was_checked:
        headings.append("Held")

    def cells(effect: Interval, held: str) -> list[str]:
        numbers = f"{question.number(effect.estimate)} ({question.limits(effect)})"
        return [numbers, held] if was_checked else [numbers]

    rows = [ForestRow("Indirect effect through:")]
    rows += [
        ForestRow(
            _INDENT + cpg_label(lead.cpg, lead.gene),
            lead.effect,
            cells(lead.effect, _whether_held(lead)),
            "hollow" if lead.held is False else "estimate",
        )
        for lead in shown
    ]
    if len(result.mediators) > len(shown):
        rows.append(ForestRow(f"{_INDENT}{len(result.mediators) - len(shown):,} more, not shown"))
    total = _total_effect(data)
    rows.append(ForestRow("Total effect", total, cells(total, ""), "summary"))
    axis_label = f"Effect ({effect_unit(question)})"
    draw_forest(canvas, rows, axis_label, headings)


def _whether_held(lead: Mediator) -> str:
    if lead.held is None:
        return ""
    return "yes" if lead.held else "no"


def _total_effect(data: ReportData) -> Interval:
    """Return the total effect with limits at the leads' level, in place of the study's."""
    total = data.result.total_effect
    margin = ndtri((1 + TABLE_CONFIDENCE) / 2) * total.se
    return Interval(
        estimate=total.estimate, lower=total.estimate - margin, upper=total.estimate + margin
    )
