"""Which CpGs make up each region: chains of neighbours, or the intervals of a BED file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags, Ints
from omicsmed._errors import InputError
from omicsmed._limits import MAX_CPGS
from omicsmed._messages import setting
from omicsmed.analysis.filters import named_columns
from omicsmed.io.tables.bed import Intervals, locus
from omicsmed.io.text.limits import check_limit
from omicsmed.stats.arrays import Columns
from omicsmed.stats.regions import FEWEST_CPGS, MAX_GAP, chains

# A warning is given if a smaller share of a BED file's intervals hold a CpG.
FEW_INTERVALS = 0.5
# Chromosomes are laid end to end on one axis, each with more room than any position needs.
_CHROMOSOME_ROOM = 2**40
_SAME_BUILD = "Check that it and the annotation are of the same genome build, such as hg19 or hg38"


class Grouping(NamedTuple):
    """Regions in the order of the genome. Region r is `cpgs[edges[r] : edges[r + 1]]`."""

    names: list[str]
    cpgs: Ints
    """Columns of the matrix. One that lies in several intervals stands once for each."""
    edges: Ints
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def require_positions(annotation: pd.DataFrame | None) -> None:
    """Refuse to make regions if no CpG has a place."""
    if annotation is None or not _is_placed(annotation).any():
        raise InputError(
            f"{setting('regions')} needs the CpGs' chromosomes and positions. Give an "
            f"{setting('annotation')} that lists them for this array."
        )


def group_cpgs(
    annotation: pd.DataFrame, passed: Flags, tie_rank: Columns, intervals: Intervals | None
) -> Grouping:
    """Group the CpGs that `passed` the filters, by `intervals` or else in chains.

    The first three arguments have a row for each CpG. `tie_rank` orders those at one position.
    """
    if not passed.any():
        raise InputError(
            f"No CpG is left to make regions of. Loosen the filters, such as "
            f"{setting('max_missing')}."
        )
    cpgs = np.flatnonzero(passed & _is_placed(annotation))
    chrom = annotation["chrom"].array.take(cpgs)
    chromosomes = pd.Index(sorted(chrom.unique(), key=_karyotype_order))
    position = annotation["position"].array.take(cpgs).to_numpy(np.int64)
    on_axis = chromosomes.get_indexer(chrom) * _CHROMOSOME_ROOM + position
    order = np.lexsort((tie_rank[cpgs], on_axis))
    if intervals is None:
        return _chained(cpgs[order], on_axis[order], chromosomes)
    return _within(intervals, cpgs[order], on_axis[order], chromosomes)


def require_named(entries: Sequence[str], grouping: Grouping, cpg_ids: pd.Index) -> None:
    """Refuse the regions chosen in advance if none of them exists. For a CpG, name its region."""
    try:
        named_columns(entries, pd.Index(grouping.names))
    except InputError:
        advice = f"Name one as regions.tsv does, such as {grouping.names[0]}."
        if len(places := np.flatnonzero(cpg_ids.take(grouping.cpgs).isin(entries[:1]))):
            region = np.searchsorted(grouping.edges, places[0], "right") - 1
            advice = f"That CpG lies in {grouping.names[region]}."
        raise InputError(
            f"With {setting('regions')}, {setting('cpgs')} names regions, and {entries[0]!r} is "
            f"none of them. {advice}"
        ) from None


def _is_placed(annotation: pd.DataFrame) -> Flags:
    return np.asarray((annotation["chrom"] != "") & annotation["position"].notna())


def _karyotype_order(chrom: str) -> tuple[float, str]:
    number = chrom.removeprefix("chr")
    return int(number) if number.isdecimal() else np.inf, chrom


def _chained(cpgs: Ints, on_axis: Ints, chromosomes: pd.Index) -> Grouping:
    starts, stops = chains(on_axis)
    if not len(starts):
        raise InputError(
            f"{setting('regions', 'auto')} finds no region, as no {FEWEST_CPGS} analysed CpGs "
            f"follow each other within {MAX_GAP} bases. Give a BED file, or analyse single CpGs."
        )
    chrom, position = np.divmod(on_axis, _CHROMOSOME_ROOM)
    names = map(locus, chromosomes[chrom[starts]], position[starts], position[stops - 1])
    return Grouping(list(names), *_members(cpgs, starts, stops))


def _within(intervals: Intervals, cpgs: Ints, on_axis: Ints, chromosomes: pd.Index) -> Grouping:
    # A chromosome without CpGs is numbered -1, which puts its intervals before the axis.
    offset = chromosomes.get_indexer(intervals.chroms) * _CHROMOSOME_ROOM
    # Positions count from 1, so an interval holds those above its start, up to and with its end.
    starts = np.searchsorted(on_axis, offset + intervals.starts, "right")
    stops = np.searchsorted(on_axis, offset + intervals.ends, "right")
    held, file = np.flatnonzero(stops > starts), intervals.path.name
    if (offset < 0).all():
        raise InputError(
            f"{file} names no chromosome that has an analysed CpG. It starts with "
            f"{intervals.chroms[0]!r}, and the annotation has {', '.join(chromosomes[:3])}."
        )
    if not len(held):
        raise InputError(f"No interval of {file} holds an analysed CpG. {_SAME_BUILD}.")
    check_limit(intervals.path, int(np.sum(stops - starts)), MAX_CPGS, "CpGs in its intervals")

    notes, warnings = list(intervals.notes), []
    share = f"{len(held):,} of the {len(starts):,} intervals of {file}"
    if len(held) < FEW_INTERVALS * len(starts):
        warnings.append(
            f"Only {share} hold an analysed CpG. {_SAME_BUILD}: if not, the regions hold the "
            "wrong CpGs."
        )
    elif len(held) < len(starts):
        notes.append(f"{share} hold an analysed CpG.")
    held = held[np.lexsort((np.array(intervals.names, object)[held], stops[held], starts[held]))]
    names = [intervals.names[at] for at in held]
    return Grouping(names, *_members(cpgs, starts[held], stops[held]), notes, warnings)


def _members(cpgs: Ints, starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Put the runs `cpgs[start:stop]` one after another, and say where each begins."""
    runs = [cpgs[start:stop] for start, stop in zip(starts, stops, strict=True)]
    return np.concatenate(runs), np.append(0, np.cumsum(stops - starts))
