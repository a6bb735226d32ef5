"""Every CpG's paths and tests, from the fits that the scan leaves.

docs/method.md: "The test of each CpG". CpGs are given by their columns in the matrix.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed.schemas.settings import Influence
from omicsmed.stats import multiple
from omicsmed.stats.arrays import Columns
from omicsmed.stats.cox import score_p_value
from omicsmed.stats.multiple import Adjustment
from omicsmed.stats.paths import FitScale, Sums, sobel_se
from omicsmed.stats.plan import Plan
from omicsmed.stats.problem import Problem
from omicsmed.stats.scan import Scan

_BATCH = 50_000
_TESTS = ("p_zeta", "p_beta", "p_joint", "p_holm", "fdr")


@dataclass(frozen=True)
class CpgFits:
    """The fits of all CpGs, with what is needed to put them in the data's units."""

    scan: Scan
    scale: FitScale
    tie_rank: Columns
    labels: pd.Index
    weighted: bool  # whether the subjects have case-control weights

    @classmethod
    def of(cls, problem: Problem, plan: Plan, scan: Scan) -> Self:
        """Take the `scan` of a `problem` under a `plan` that has both paths."""
        assert plan.least_squares
        weighted = plan.root_weights is not None
        return cls(scan, plan.least_squares.scale, problem.tie_rank, problem.labels, weighted)

    def paths(self, cpgs: Columns) -> dict[str, Floats]:
        """ζ, β and their product with standard errors. β is NaN if (A, Z) determine the CpG."""
        sums = self._sums(cpgs)
        zeta, beta = self.scale.zeta(sums), self.scale.beta(sums)
        return {
            "effect": zeta.value * beta.value,
            "effect_se": sobel_se(zeta, beta),
            "zeta": zeta.value,
            "zeta_se": zeta.se,
            "beta": beta.value,
            "beta_se": beta.se,
            "mean_difference": self._kept("mean_difference", cpgs),
        }

    def log_hazard_ratios(self, cpgs: Columns) -> Floats:
        """The one-step estimates U / V, per unit of the score; NaN without the Cox test."""
        if "cox_score" not in self.scan.kept:
            return np.full(len(cpgs), np.nan)
        return self._kept("cox_score", cpgs) / self._kept("cox_information", cpgs)

    def robustness_values(self, cpgs: Columns) -> Floats:
        """The share of the CpG's and Y*'s residual variance that a confounder needs to erase β.

        It is (√(f⁴ + 4f²) - f²) / 2 for f = |t| / √df. That t is the classical one, without κ, as
        it stands for a partial correlation.
        """
        beta = self.scale.classical_beta(self._kept("cross", cpgs), self._kept("rss", cpgs))
        f = np.abs(beta.value / beta.se) / np.sqrt(self.scale.degrees - 1)
        return np.asarray(2 * f / (np.sqrt(f**2 + 4) + f))

    def upper_limit(self, influence: Influence) -> float:
        """The largest of the CpGs' upper limits for |βζ|.

        It is NaN under `nonparametric` if the exposed are too few for any CpG to have one.
        """
        return self.scan.limits[influence]

    def strongest(self) -> int:
        """The CpG that the selection picks on all subjects."""
        cpgs = self._analysed()
        size = np.empty(len(cpgs))
        for part in _batches(len(cpgs)):
            size[part] = np.abs(self.effects(cpgs[part]))
        if np.isnan(size).all():
            raise InputError(
                "No CpG varies once the exposure and the covariates are accounted for."
            )
        tied = cpgs[size == np.nanmax(size)]
        return int(tied[np.argmin(self.tie_rank[tied])])

    def tests(self) -> "RankedTests":
        """Test each analysed CpG, and adjust for their number."""
        cpgs = self._analysed()
        cpgs = cpgs[np.argsort(self.tie_rank[cpgs], kind="stable")]  # so that ids decide ties
        p_zeta, p_beta = np.empty(len(cpgs)), np.empty(len(cpgs))
        for part in _batches(len(cpgs)):
            p_zeta[part], p_beta[part] = self._p_values(cpgs[part])
        shares = multiple.null_shares(p_zeta, p_beta, self.weighted)
        order = np.argsort(np.maximum(p_zeta, p_beta), kind="stable")
        for values in (cpgs, p_zeta, p_beta):
            values[:] = values[order]
        del order
        adjustments = multiple.adjustments(np.maximum(p_zeta, p_beta), shares)
        return RankedTests(self, cpgs, p_zeta, p_beta, adjustments)

    def adjustments(self) -> dict[str, Adjustment]:
        """Those of `tests`, without ranking the CpGs, for a scan that kept only the tests."""
        kept, analysed = self.scan.kept, self.scan.analysed
        return multiple.adjustments_of_logs(
            kept["log_p_zeta"], kept["log_p_beta"], analysed, self.weighted
        )

    def significant(self, adjustment: Adjustment) -> Ints:
        """The CpGs that one of the `adjustments` finds."""
        cpgs, cut = self._analysed(), adjustment.cut
        batches = (cpgs[part] for part in _batches(len(cpgs)))
        found = [batch[np.maximum(*self._p_values(batch)) <= cut] for batch in batches]
        return np.concatenate(found).astype(np.int64)

    def effects(self, cpgs: Columns) -> Floats:
        """βζ."""
        if "effect" in self.scan.kept:
            return self._kept("effect", cpgs)
        return self.paths(cpgs)["effect"]

    def adjusted(self, adjustment: Adjustment, cpgs: Columns) -> Floats:
        """Apply one of the `adjustments` of `tests` to some CpGs' max(p_ζ, p_β)."""
        return adjustment.at(np.maximum(*self._p_values(cpgs)))

    def _analysed(self) -> Columns:
        return np.flatnonzero(self.scan.analysed).astype(np.int32)

    def _kept(self, name: str, cpgs: Columns) -> Floats:
        return self.scan.kept[name][cpgs].astype(np.float64, copy=False)

    def _sums(self, cpgs: Columns) -> Sums:
        return Sums(*(self._kept(name, cpgs) for name in Sums._fields))

    def _p_values(self, cpgs: Columns) -> tuple[Floats, Floats]:
        """Those of ζ and of β."""
        if "log_p_zeta" in self.scan.kept:
            return np.exp(self._kept("log_p_zeta", cpgs)), np.exp(self._kept("log_p_beta", cpgs))
        sums = self._sums(cpgs)
        if "cox_score" in self.scan.kept:
            score, information = self._kept("cox_score", cpgs), self._kept("cox_information", cpgs)
            return self.scale.p_zeta(sums), score_p_value(score, information)
        return self.scale.p_zeta(sums), self.scale.p_beta(sums)


@dataclass(frozen=True, eq=False)
class RankedTests(Mapping[str, Floats]):
    """The analysed CpGs' tests by rank, the strongest evidence first. It maps names to columns."""

    fits: CpgFits
    cpgs: Columns  # at each rank
    p_zeta: Floats
    p_beta: Floats
    adjustments: dict[str, Adjustment]  # "p_holm" and "fdr", of max(p_ζ, p_β)

    def at(self, name: str, ranks: slice | Ints) -> Floats:
        """Some rows of a column."""
        if name == "p_joint":
            return np.maximum(self.p_zeta[ranks], self.p_beta[ranks])
        if name in self.adjustments:
            return self.adjustments[name].at(self.at("p_joint", ranks))
        return {"p_zeta": self.p_zeta, "p_beta": self.p_beta}[name][ranks]

    def rows(self, ranks: slice | Ints) -> pd.DataFrame:
        """Some CpGs' paths and tests."""
        cpgs, fits = self.cpgs[ranks], self.fits
        columns = {"cpg": fits.labels.take(cpgs), **fits.paths(cpgs)}
        columns |= {name: self.at(name, ranks) for name in _TESTS}
        columns["log_hazard_ratio"] = fits.log_hazard_ratios(cpgs)
        return pd.DataFrame(columns, copy=False)

    def count(self, adjusted: str) -> int:
        """How many CpGs are significant by "p_holm" or by "fdr"."""
        ranks, cut = range(len(self.cpgs)), self.adjustments[adjusted].cut
        return bisect_right(ranks, cut, key=lambda k: max(self.p_zeta[k], self.p_beta[k]))

    @property
    def discoveries(self) -> Ints:
        """The CpGs that either adjustment finds. They have the first ranks."""
        return self.cpgs[: max(map(self.count, self.adjustments))].astype(np.int64)

    def ranks_of(self, cpgs: Ints) -> Ints:
        """Where some analysed CpGs stand."""
        ranks = np.flatnonzero(np.isin(self.cpgs, cpgs))
        order = np.argsort(self.cpgs[ranks])
        return ranks[order[np.searchsorted(self.cpgs[ranks][order], cpgs)]]

    def by_rank(self, of_cpgs: Callable[[Columns], Floats]) -> Callable[[Ints], Floats]:
        """Turn a function of some CpGs into one of their ranks."""
        return partial(_at_ranks, of_cpgs, self.cpgs)

    def __getitem__(self, name: str) -> Floats:
        return self.at(name, slice(None))

    def __iter__(self) -> Iterator[str]:
        return iter(_TESTS)

    def __len__(self) -> int:
        return len(_TESTS)


def _at_ranks(of_cpgs: Callable[[Columns], Floats], ranked: Columns, ranks: Ints) -> Floats:
    """Apply `of_cpgs` to those of the `ranked` CpGs that have these `ranks`."""
    return of_cpgs(ranked[ranks])


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))
