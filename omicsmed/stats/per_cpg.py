"""Every CpG's paths and tests, from the fits that the scan leaves.

docs/method.md: "The test of each CpG". CpGs are given by their columns in the matrix.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from omicsmed._compiled import Floats, Ints
from omicsmed._limits import LEVEL
from omicsmed.schemas.settings import Influence
from omicsmed.stats import multiple
from omicsmed.stats.cox import score_p_value
from omicsmed.stats.paths import FitScale, Sums, sobel_se
from omicsmed.stats.scan import Scan

MOST_CANDIDATES = 500
_BATCH = 50_000
_TESTS = ("p_zeta", "p_beta", "p_joint", "p_holm", "fdr")

# Columns of the matrix. There can be millions, so the long lists take half the room.
Columns = Ints | NDArray[np.int32]


@dataclass(frozen=True)
class CpgFits:
    """The fits of all CpGs, with what is needed to put them in the data's units."""

    scan: Scan
    scale: FitScale
    priority: Ints
    labels: pd.Index

    def paths(self, cpgs: Columns) -> dict[str, Floats]:
        """ζ, β and their product with standard errors. β is NaN if (A, Z) determine the CpG.

        A scan that kept only the tests gives only the product.
        """
        if "effect" in self.scan.kept:
            return {"effect": self._kept("effect", cpgs)}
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
            size[part] = np.abs(self.paths(cpgs[part])["effect"])
        tied = cpgs[size == np.nanmax(size)]
        return int(tied[np.argmin(self.priority[tied])])

    def tests(self) -> "CpgTable":
        """Test each analysed CpG, and adjust for their number."""
        cpgs = self._analysed()
        cpgs = cpgs[np.argsort(self.priority[cpgs], kind="stable")]  # so that ids decide ties
        p_zeta, p_beta = np.empty(len(cpgs)), np.empty(len(cpgs))
        for part in _batches(len(cpgs)):
            p_zeta[part], p_beta[part] = self._p_values(cpgs[part])
        shares = multiple.null_shares(p_zeta, p_beta)
        order = np.argsort(np.maximum(p_zeta, p_beta), kind="stable")
        for values in (cpgs, p_zeta, p_beta):
            values[:] = values[order]
        del order
        p_joint = np.maximum(p_zeta, p_beta)
        holm = multiple.holm(p_joint)
        holm = holm[: np.searchsorted(holm, 1)].copy()
        fdr = multiple.composite_fdr(p_joint, shares)
        return CpgTable(self, cpgs, PValues(p_zeta, p_beta, holm, fdr))

    def _analysed(self) -> NDArray[np.int32]:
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


class PValues(Mapping[str, Floats]):
    """The tests' columns by name, in the table's order. Two of them are made when asked for."""

    def __init__(self, p_zeta: Floats, p_beta: Floats, holm_below_1: Floats, fdr: Floats) -> None:
        self._stored, self._holm = {"p_zeta": p_zeta, "p_beta": p_beta, "fdr": fdr}, holm_below_1

    def at(self, name: str, ranks: slice | Columns) -> Floats:
        """Some rows of a column."""
        if name == "p_joint":
            return np.maximum(self.at("p_zeta", ranks), self.at("p_beta", ranks))
        if name == "p_holm":
            if isinstance(ranks, slice):
                ranks = np.arange(*ranks.indices(len(self._stored["fdr"])))
            return np.append(self._holm, 1.0).take(ranks, mode="clip")
        return self._stored[name][ranks]

    def __getitem__(self, name: str) -> Floats:
        return self.at(name, slice(None))

    def __iter__(self) -> Iterator[str]:
        return iter(_TESTS)

    def __len__(self) -> int:
        return len(_TESTS)


@dataclass(frozen=True)
class CpgTable:
    """A row for each analysed CpG, the strongest evidence first. Rows are built on demand."""

    fits: CpgFits
    cpgs: NDArray[np.int32]
    p_values: PValues

    def rows(self, ranks: slice | Ints) -> pd.DataFrame:
        """Some rows."""
        cpgs, fits = self.cpgs[ranks], self.fits
        columns = {"cpg": fits.labels.take(cpgs), **fits.paths(cpgs)}
        columns |= {name: self.p_values.at(name, ranks) for name in _TESTS}
        columns["log_hazard_ratio"] = fits.log_hazard_ratios(cpgs)
        return pd.DataFrame(columns, copy=False)

    def candidates(self) -> Ints:
        """The CpGs of the first rows: those discovered, up to `MOST_CANDIDATES`."""
        first = self.rows(slice(MOST_CANDIDATES))
        count = int(np.sum((first["fdr"] <= LEVEL) & (first["p_joint"] < 1)))
        return self.cpgs[:count].astype(np.int64)


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))
