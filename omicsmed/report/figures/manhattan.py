"""Every CpG's joint p-value: along the genome, or without positions against its effect."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from omicsmed._compiled import Ints
from omicsmed._limits import LEVEL
from omicsmed.report.data import ReportData
from omicsmed.report.figures import thinning
from omicsmed.report.figures.canvas import Canvas, size_of
from omicsmed.report.figures.lead_rows import LeadRow, leads_of
from omicsmed.report.figures.lettering import cpg_label, effect_unit, shortened, width_of
from omicsmed.report.figures.point_labels import label_points
from omicsmed.report.figures.style import BLUE, GREY, LIGHT_GREY, SMALL, lead_marker

P_AXIS = "−log₁₀ joint p"
# In inches.
_HEIGHT, _LEGEND_LINE = 2.5, 0.17
# The room for a chromosome's name: at a tick, and in the label of an axis.
_WIDEST_CHROMOSOME, WIDEST_SEQUENCE = 0.5, 1.5
# More points than this go into a PDF as an image, which keeps it small and quick to open.
_MOST_VECTOR_POINTS = 2000
# Up to this many points get large markers.
_FEW_POINTS = 1000
_MOST_LEADS_NAMED = 12
_MOST_OTHERS_NAMED = 3
# A volcano plot draws this many of the smallest p-values, and a sample of as many of the rest.
_VOLCANO_POINTS = 10_000
_BASES_PER_MB = 1e6


def draw_manhattan(data: ReportData, canvas: Canvas) -> None:
    """Draw a Manhattan plot with the leads marked, or a volcano plot if most CpGs lack a place."""
    axes, leads = canvas.panel(_HEIGHT), leads_of(data)
    lead_ranks = np.array([lead.rank for lead in leads], np.int64)
    if is_along_genome(data):
        points = _along_genome(axes, data, lead_ranks)
    else:
        points = _against_effect(axes, data, lead_ranks)

    others = points.drop(lead_ranks)
    is_significant = others.index < data.result.n_found
    size = 2.2 if len(points) > _FEW_POINTS else 3
    for colour, part in others[~is_significant].groupby("colour"):
        _scatter(axes, part, str(colour), size)
    if is_significant.any():
        _scatter(axes, others[is_significant], BLUE, size + 0.6, _significant_key(data))
    _mark_leads(axes, points, leads)
    bonferroni = scale_p_axis(axes, data, points["y"].max())
    ceiling = axes.get_ylim()[1]
    if not canvas.has_margins:
        _make_room_for_legend(axes)
    if named := _named_points(data, leads):
        ranks, labels = list(named), list(named.values())[:_MOST_LEADS_NAMED]
        places = points[["x", "y"]]
        marked, rest = places.loc[ranks].to_numpy(), places.drop(ranks).to_numpy()
        label_points(axes, marked, labels, rest, rule=bonferroni, ceiling=ceiling)
    canvas.legend(axes)


def is_along_genome(data: ReportData) -> bool:
    """Say whether at least half of the CpGs have a position."""
    return bool(thinning.has_position(data.cpgs.annotation).mean() >= 0.5)


def scale_p_axis(axes: Axes, data: ReportData, highest: float) -> float:
    """Make the y axis one of joint p-values, draw Bonferroni's line, and return its height."""
    line = -math.log10(LEVEL / data.result.n_cpgs)
    axes.axhline(line, color="black", linestyle="--", linewidth=0.7, label="Bonferroni 5%")
    axes.set_ylim(0, max(line, highest) * 1.15)
    axes.set_ylabel(P_AXIS)
    return line


def _along_genome(axes: Axes, data: ReportData, lead_ranks: Ints) -> pd.DataFrame:
    """Make the x axis the genome. Return the points' `x`, `y` and `colour`, indexed by rank."""
    cpgs = data.cpgs
    points, chromosomes = thinning.manhattan_points(
        cpgs.annotation, cpgs.p_values["p_joint"], lead_ranks
    )
    if len(chromosomes) == 1:
        axes.set_xlabel(f"Position on {shortened(chromosomes.index[0], WIDEST_SEQUENCE)} (Mb)")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x / _BASES_PER_MB:.9g}"))
        first, last = points["x"].min(), points["x"].max()
    else:
        first, last = 0, chromosomes["length"].sum()
        _name_chromosomes(axes, chromosomes)
    margin = max(0.012 * (last - first), 1)
    axes.set_xlim(first - margin, last + margin)
    is_alternate = points["chrom"].isin(chromosomes.index[1::2])
    return points.assign(colour=np.where(is_alternate, LIGHT_GREY, GREY))


def _name_chromosomes(axes: Axes, chromosomes: pd.DataFrame) -> None:
    """Name each chromosome whose name clears its neighbour's. The unplaced are always named."""
    inches_per_base = size_of(axes)[0] / chromosomes["length"].sum()
    middles = chromosomes["start"] + chromosomes["length"] / 2
    ticks: dict[float, str] = {}
    free_from = -math.inf
    for chrom, middle in middles.items():
        name = shortened(str(chrom).removeprefix("chr"), _WIDEST_CHROMOSOME)
        half_width = (width_of(name, SMALL) / 2 + 0.025) / inches_per_base
        if middle - half_width < free_from:
            if chrom != thinning.UNPLACED:
                continue
            ticks.popitem()
        ticks[middle] = name
        free_from = middle + half_width
    axes.set_xticks(list(ticks), list(ticks.values()), fontsize=SMALL)
    if thinning.UNPLACED in chromosomes.index:
        axes.set_xlabel(f"Chromosome ({thinning.UNPLACED} = position unknown)")
    else:
        axes.set_xlabel("Chromosome")


def _against_effect(axes: Axes, data: ReportData, lead_ranks: Ints) -> pd.DataFrame:
    """Make the x axis the indirect effect. Return the points as `_along_genome` does."""
    count = len(data.cpgs)
    step = max(1, math.ceil((count - _VOLCANO_POINTS) / _VOLCANO_POINTS))
    first, rest = np.arange(min(count, _VOLCANO_POINTS)), np.arange(_VOLCANO_POINTS, count, step)
    ranks = np.union1d(np.concatenate([first, rest]), lead_ranks)
    effects = data.cpgs.estimates(ranks)["effect"].to_numpy(float)
    heights = thinning.minus_log10(data.cpgs.p_values["p_joint"][ranks])

    label = f"Indirect effect ({effect_unit(data.question)})"
    if step > 1:
        label += f"; 1 in {step:,} drawn after the best {_VOLCANO_POINTS:,}"
    axes.set_xlabel(label)
    reach = 1.1 * np.abs(effects[np.isfinite(effects)]).max(initial=0) or 1
    axes.set_xlim(-reach, reach)
    return pd.DataFrame({"x": effects, "y": heights, "colour": GREY}, ranks)


def _scatter(axes: Axes, points: pd.DataFrame, colour: str, size: float, key: str = "") -> None:
    axes.plot(
        points["x"].to_numpy(),
        points["y"].to_numpy(),
        "o",
        color=colour,
        markersize=size,
        markeredgewidth=0,
        label=key,
        rasterized=len(points) > _MOST_VECTOR_POINTS,
    )


def _significant_key(data: ReportData) -> str:
    """Name the significant CpGs that are no leads, and the rule that finds them all."""
    tests = data.result.cpg_tests
    rule = "FDR" if tests.n_fdr >= tests.n_holm else "Holm"
    name = "Associated only" if data.result.conditional else "Significant"
    return f"{name} ({rule} 5%)"


def _mark_leads(axes: Axes, points: pd.DataFrame, leads: list[LeadRow]) -> None:
    failed = [lead.rank for lead in leads if lead.held is False]
    standing = [lead.rank for lead in leads if lead.held is not False]
    for ranks, look in ((failed, lead_marker(False)), (standing, lead_marker(True))):
        if ranks:
            axes.plot(points.loc[ranks, "x"].to_numpy(), points.loc[ranks, "y"].to_numpy(), **look)


def _make_room_for_legend(axes: Axes) -> None:
    """Raise the top of the y axis by the height of a legend inside the panel."""
    n_lines = len(axes.get_legend_handles_labels()[1])
    share = min(_LEGEND_LINE * (n_lines + 0.5) / size_of(axes)[1], 0.5)
    axes.set_ylim(0, axes.get_ylim()[1] / (1 - share))


def _named_points(data: ReportData, leads: list[LeadRow]) -> dict[int, str]:
    """Name the leads, by rank. Format 1 has none, so there the first significant CpGs are named."""
    if data.result.format_version > 1:
        return {lead.rank: lead.label for lead in leads}
    rows = data.cpgs.head(min(data.result.n_found, _MOST_OTHERS_NAMED))
    return dict(enumerate(map(cpg_label, rows["cpg"], rows["gene"])))
