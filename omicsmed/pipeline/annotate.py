"""The annotate step: name the genes, and write the tables."""

from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from omicsmed._memory import give_back_memory
from omicsmed._progress import Progress, silent
from omicsmed.io.store.reader import Store
from omicsmed.io.tables import annotation as probes
from omicsmed.io.tables.tsv import write_tsv
from omicsmed.pipeline.filters import load_annotation
from omicsmed.pipeline.work import Work, save_model
from omicsmed.report.thinning import manhattan_points, qq_points
from omicsmed.schemas.result import CpgEffect, Result, TopCpg

REPORTED_CPGS = 200
NO_ANNOTATION = (
    "No annotation was given, so CpGs have no gene or position. Add one with --annotation, such "
    "as --annotation probeMap/illuminaMethyl450_hg19_GPL16304_TCGAlegacy for the 450K array."
)


def annotate(store_path: Path, work: Work, progress: Progress = silent) -> None:
    """Add genes to every table and to the result."""
    if work.annotated.exists():
        return
    progress("Writing the tables", None)
    give_back_memory()
    result = Result.load(work.analysed)
    with Store(store_path) as store:
        annotation = load_annotation(work, store)
    give_back_memory()
    places = probes.annotate(work.column("cpgs", "cpg"), annotation)
    give_back_memory()
    if warning := NO_ANNOTATION if annotation is None else probes.match_warning(places):
        result.warnings.append(warning)

    write_tsv(work.outputs / "cpgs.tsv.gz", _annotated_parts(work, places))
    leading = takewhile(lambda part: part.index[0] < REPORTED_CPGS, _annotated_parts(work, places))
    work.save("top", pd.concat(leading).head(REPORTED_CPGS))
    genes = _genes(work, places)
    write_tsv(work.outputs / "genes.tsv", genes)
    work.save("genes", genes.head(REPORTED_CPGS))
    work.save("manhattan", manhattan_points(places, work.column("cpgs", "p_joint").to_numpy()))
    tests = ("p_zeta", "p_beta")
    work.save(
        "qq", pd.concat(qq_points(test, work.column("cpgs", test).to_numpy()) for test in tests)
    )

    give_back_memory()
    selected, frequencies = work.load("selected"), work.load("frequencies")
    named: list[CpgEffect | TopCpg] = [result.bonferroni, *result.named_cpgs, *result.top_cpgs]
    few = sorted({*frequencies["cpg"], *(one.cpg for one in named)})
    known = probes.annotate(few, annotation).set_axis(few)
    write_tsv(work.outputs / "selected_cpgs.tsv", _beside(selected, known.loc[selected["cpg"]]))
    work.save("frequencies", frequencies.assign(gene=list(known.loc[frequencies["cpg"], "gene"])))
    for one in named:
        one.gene = known.at[one.cpg, "gene"]
    save_model(work.annotated, result)


def _parts(work: Work, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
    """The table of all CpGs a piece at a time, indexed by rank."""
    start = 0
    with pq.ParquetFile(work.table("cpgs")) as file:
        for group in range(file.num_row_groups):
            part = file.read_row_group(group, columns, use_threads=False).to_pandas(
                use_threads=False
            )
            yield part.set_axis(pd.RangeIndex(start, start + len(part)))
            start += len(part)


def _annotated_parts(work: Work, places: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (_beside(part, places.iloc[part.index]) for part in _parts(work))


def _beside(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Put the annotation's columns after the CpG's id."""
    columns = [table[["cpg"]], places.set_axis(table.index), table.drop(columns="cpg")]
    return pd.concat(columns, axis=1)


def _genes(work: Work, places: pd.DataFrame) -> pd.DataFrame:
    """Each gene's best CpG and its number of tested CpGs. A CpG counts for all its genes."""
    labels = places["gene"].array
    codes, first, counts = np.unique(labels.codes, return_index=True, return_counts=True)
    lists = pd.DataFrame({"gene": labels.categories[codes], "rank": first, "n_cpgs": counts})
    each = lists.assign(gene=lists["gene"].str.split(";")).explode("gene")
    genes = each[each["gene"] != ""].groupby("gene").agg({"n_cpgs": "sum", "rank": "min"})
    columns = ["cpg", "effect", "p_joint", "p_holm", "fdr"]
    best = pd.concat(part[part.index.isin(genes["rank"])] for part in _parts(work, columns))
    table = genes.sort_values("rank", kind="stable").join(best, on="rank")
    return table.drop(columns="rank").rename(columns={"cpg": "best_cpg"}).reset_index()
