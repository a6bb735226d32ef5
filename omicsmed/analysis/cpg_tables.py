"""The tables of CpGs and of genes. Rows are built on demand, as there may be millions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Floats, Ints
from omicsmed.io.tables.annotation import ANNOTATION_COLUMNS
from omicsmed.stats.per_cpg import CpgTable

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
}
_BATCH = 25_000


@dataclass(frozen=True, eq=False)
class CpgTables:
    """Every analysed CpG by rank, the strongest evidence first."""

    places: pd.DataFrame
    p_values: Mapping[str, Floats]
    _figures: Callable[[Ints], pd.DataFrame]
    # Further columns, indexed by rank. A CpG that one does not list has an empty cell.
    added: dict[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of_tests(cls, tests: CpgTable, places: pd.DataFrame) -> Self:
        """From an analysis. `places` is in the matrix's order."""
        ranked = pd.DataFrame({name: places[name].array.take(tests.cpgs) for name in places})
        return cls(ranked, tests.p_values, tests.rows)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Self:
        """From the rows of a result's cpgs.tsv.gz."""
        places = frame[ANNOTATION_COLUMNS].astype(
            dict.fromkeys(["gene", "chrom", "island"], "category")
        )
        p_values = {name: frame[name].to_numpy() for name in TESTS}
        return cls(places, p_values, frame.drop(columns=ANNOTATION_COLUMNS).take)

    def __len__(self) -> int:
        return len(self.places)

    def rows(self, ranks: Ints) -> pd.DataFrame:
        """Some rows of cpgs.tsv.gz, indexed by rank."""
        figures = self._figures(ranks).set_axis(ranks)
        columns = {"cpg": figures["cpg"], **self.places.take(ranks)}
        columns |= {name: figures[name] for name in PATHS + TESTS}
        for name, kind in OPTIONAL.items():
            if name in self.added:
                columns[name] = self.added[name].reindex(ranks)
            else:
                columns[name] = figures[name] if name in figures else pd.Series(None, ranks, kind)
        return pd.DataFrame({name: one.array for name, one in columns.items()}, ranks, copy=False)

    def head(self, count: int) -> pd.DataFrame:
        """The first rows."""
        return self.rows(np.arange(min(count, len(self))))

    def parts(self) -> Iterator[pd.DataFrame]:
        """All rows, in pieces."""
        for start in range(0, len(self), _BATCH):
            yield self.rows(np.arange(start, min(start + _BATCH, len(self))))

    @cached_property
    def genes(self) -> pd.DataFrame:
        """Each gene's best CpG and its number of tested CpGs. A CpG counts for all its genes."""
        labels = self.places["gene"].array
        codes, first, counts = np.unique(labels.codes, return_index=True, return_counts=True)
        names = labels.categories[codes].astype(object)
        lists = pd.DataFrame({"gene": names, "rank": first, "n_cpgs": counts})
        each = lists.assign(gene=lists["gene"].str.split(";")).explode("gene")
        genes = each[each["gene"] != ""].groupby("gene").agg({"n_cpgs": "sum", "rank": "min"})
        genes = genes.sort_values("rank", kind="stable").reset_index()
        best = self._figures(genes["rank"].to_numpy(np.int64)).reset_index(drop=True)
        best = best[["cpg", "effect", "p_joint", "p_holm", "fdr"]]
        return genes[["gene", "n_cpgs"]].join(best.rename(columns={"cpg": "best_cpg"}))
