"""The table of every CpG, and that of genes. Rows are built on demand, as there may be millions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from omicsmed._compiled import Floats, Ints
from omicsmed.io.tables.annotation import ANNOTATION_COLUMNS

PATHS = ["effect", "effect_se", "zeta", "zeta_se", "beta", "beta_se", "mean_difference"]
TESTS = ["p_zeta", "p_beta", "p_joint", "p_holm", "fdr"]
# Columns that are empty where they do not apply, with their types.
OPTIONAL = {
    "effect_factors": "float64",
    "p_holm_factors": "float64",
    "fdr_factors": "float64",
    "log_hazard_ratio": "float64",
    "signal": "object",
    "effect_joint": "float64",
    "robustness_value": "float64",
    "held": "boolean",
    "p_zeta_conditional": "float64",
    "p_beta_conditional": "float64",
    "fdr_conditional": "float64",
}
# How many CpGs result.json describes, and how many the report lists.
TOP = 10
LISTED = 200
_ROWS_A_BATCH = 25_000

# Indexed by rank, where a CpG that it does not list has an empty cell; or made for some ranks.
FurtherColumn: TypeAlias = pd.Series | Callable[[Ints], Floats]


@dataclass(frozen=True, eq=False)
class CpgTable:
    """Every analysed CpG by rank: its row number when the strongest evidence comes first."""

    annotation: pd.DataFrame
    """Each CpG's gene, chrom, position and island."""
    p_values: Mapping[str, Floats]
    """The whole of each column in `TESTS`."""
    estimates: Callable[[Ints], pd.DataFrame]
    """Gives `cpg`, `PATHS` and `TESTS` at some ranks, and perhaps some of `OPTIONAL`."""
    further: Mapping[str, FurtherColumn] = field(default_factory=dict)
    """Columns of `OPTIONAL`, and any that replace those of `estimates`."""

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Self:
        """Take the rows of a result's cpgs.tsv.gz."""
        text = dict.fromkeys(["gene", "chrom", "island"], "category")
        annotation = frame[ANNOTATION_COLUMNS].astype(text)
        p_values = {name: frame[name].to_numpy() for name in TESTS}
        return cls(annotation, p_values, frame.drop(columns=ANNOTATION_COLUMNS).take)

    def __len__(self) -> int:
        return len(self.annotation)

    def rows(self, ranks: Ints) -> pd.DataFrame:
        """Return some rows of cpgs.tsv.gz, indexed by rank."""
        estimates = self.estimates(ranks).set_axis(ranks)
        columns = {"cpg": estimates["cpg"], **self.annotation.take(ranks)}
        for name, kind in (dict.fromkeys(PATHS + TESTS, "float64") | OPTIONAL).items():
            further = self.further.get(name)
            if isinstance(further, pd.Series):
                columns[name] = further.reindex(ranks)
            elif further is not None:
                columns[name] = pd.Series(further(ranks), ranks)
            elif name in estimates:
                columns[name] = estimates[name]
            else:
                columns[name] = pd.Series(None, ranks, kind)
        # Each type is stated, since pandas 3 would infer another for a column of objects.
        by_rank = {
            name: pd.Series(column.array, ranks, column.dtype, copy=False)
            for name, column in columns.items()
        }
        return pd.DataFrame(by_rank, copy=False)

    def head(self, count: int) -> pd.DataFrame:
        """Return the first rows."""
        return self.rows(np.arange(min(count, len(self))))

    def batches(self) -> Iterator[pd.DataFrame]:
        """Yield all rows, some thousands at a time."""
        for start in range(0, len(self), _ROWS_A_BATCH):
            yield self.rows(np.arange(start, min(start + _ROWS_A_BATCH, len(self))))

    @cached_property
    def genes(self) -> pd.DataFrame:
        """Each gene's best CpG and its number of tested CpGs. A CpG counts for all its genes."""
        labels = self.annotation["gene"].array
        codes, first, counts = np.unique(labels.codes, return_index=True, return_counts=True)
        names = labels.categories[codes].astype(object)
        lists = pd.DataFrame({"gene": names, "rank": first, "n_cpgs": counts})
        each = lists.assign(gene=lists["gene"].str.split(";")).explode("gene")
        genes = each[each["gene"] != ""].groupby("gene").agg({"n_cpgs": "sum", "rank": "min"})
        genes = genes.sort_values("rank", kind="stable").reset_index()
        best = self.estimates(genes["rank"].to_numpy(np.int64)).reset_index(drop=True)
        best = best[["cpg", "effect", "p_joint", "p_holm", "fdr"]]
        return genes[["gene", "n_cpgs"]].join(best.rename(columns={"cpg": "best_cpg"}))
