"""Regions in place of CpGs: from a dataset to one whose matrix holds the regions' mean scores.

docs/method.md defines them under "Regions".
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from omicsmed._compiled import Singles
from omicsmed._progress import Progress, silent
from omicsmed._threads import thread_limit
from omicsmed.analysis.dataset import Dataset, Matrix, Regions
from omicsmed.analysis.grouping import Grouping, group_cpgs, require_named, require_positions
from omicsmed.io.tables.annotation import id_index
from omicsmed.io.tables.bed import Intervals
from omicsmed.schemas.result import RegionSummary
from omicsmed.schemas.study import Analysis
from omicsmed.stats.arrays import ArrayMediators, Mediators
from omicsmed.stats.regions import FEWEST_CPGS, MAX_GAP, MOST_CPGS, RegionMeans
from omicsmed.stats.scores import ANALYSED, CONSTANT, MISSING

# Makes a matrix of blocks of subjects x regions.
Keeper = Callable[[Iterator[Singles]], Mediators]


def keep_in_memory(blocks: Iterator[Singles]) -> Mediators:
    """Join the blocks into one array."""
    return ArrayMediators(np.hstack(list(blocks)))


def as_regions(
    dataset: Dataset,
    settings: Analysis,
    intervals: Intervals | None = None,
    *,
    keep: Keeper = keep_in_memory,
    threads: int | None = None,
    progress: Progress = silent,
) -> Dataset:
    """Group the CpGs that pass every filter, by `intervals` or else in chains, and average them."""
    matrix = dataset.matrix
    require_positions(matrix.annotation)
    with thread_limit(threads) as workers:
        progress("Grouping the CpGs into regions", None)
        means = RegionMeans(matrix.values, dataset.rows, dataset.subjects, settings, workers)
        status = means.status()
        passed = (status == ANALYSED) & ~matrix.excluded
        grouping = group_cpgs(matrix.annotation, passed, matrix.tie_break_ranks(), intervals)
        require_named(settings.cpgs, grouping, matrix.cpgs)
        slopes = np.empty(len(grouping.cpgs))
        values = keep(means.blocks(grouping.cpgs, grouping.edges, slopes, progress))

    by_values = status[~matrix.excluded]
    summary = RegionSummary(
        n_cpgs=len(np.unique(grouping.cpgs)),
        n_cpgs_passed=int(passed.sum()),
        dropped_cpgs={
            **matrix.n_excluded,
            f"over {100 * settings.max_missing:g}% missing": int(np.sum(by_values == MISSING)),
            "constant": int(np.sum(by_values == CONSTANT)),
        },
        **_rule(intervals),
    )
    members = matrix.annotation.take(grouping.cpgs).reset_index(drop=True)
    region_of = np.repeat(np.arange(len(grouping.names)), np.diff(grouping.edges))
    members.insert(0, "region", pd.Categorical.from_codes(region_of, grouping.names))
    members.insert(1, "cpg", matrix.cpgs.take(grouping.cpgs).array)
    members["mean_difference"] = slopes
    of_regions = Matrix(
        values=values,
        cpgs=id_index(pa.array(grouping.names, pa.string())),
        annotation=_annotation(members, grouping),
        excluded=np.zeros(len(grouping.names), bool),
        scale=matrix.scale,
        notes=[*matrix.notes, *grouping.notes, _counts(summary, len(grouping.names))],
        warnings=[*matrix.warnings, *grouping.warnings],
    )
    regions = Regions(summary, members, matrix.values, dataset.rows, grouping.cpgs, grouping.edges)
    return replace(dataset, matrix=of_regions, rows=np.arange(len(dataset.rows)), regions=regions)


def _rule(intervals: Intervals | None) -> dict[str, int]:
    if intervals is None:
        return {"max_gap": MAX_GAP, "fewest_cpgs": FEWEST_CPGS, "most_cpgs": MOST_CPGS}
    return {"n_intervals": len(intervals.names)}


def _counts(summary: RegionSummary, n_regions: int) -> str:
    regions = "1 region" if n_regions == 1 else f"{n_regions:,} regions"
    sentence = (
        f"Of the {summary.n_cpgs_passed:,} CpGs that passed the filters, {summary.n_cpgs:,} lay "
        f"in {regions}."
    )
    if summary.n_cpgs < summary.n_cpgs_passed:
        sentence += " The result says nothing of the others."
    return sentence


def _annotation(members: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """Give each region its first CpG's position, and the genes and islands of all its CpGs."""
    first = members.take(grouping.edges[:-1])

    def of_all(column: str) -> pd.Categorical:
        each = np.split(members[column].to_numpy(object), grouping.edges[1:-1])
        distinct = (dict.fromkeys(";".join(labels).split(";")) for labels in each)
        return pd.Categorical([";".join(filter(None, labels)) for labels in distinct])

    return pd.DataFrame(
        {
            "gene": of_all("gene"),
            "chrom": first["chrom"].array,
            "position": first["position"].array,
            "island": of_all("island"),
        }
    )
