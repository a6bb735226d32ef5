"""Every CpG's paths and tests, from the fits that the scan leaves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr

from omicsmed._compiled import Floats, Ints
from omicsmed._limits import LEVEL
from omicsmed.schemas.settings import Influence
from omicsmed.stats import multiple
from omicsmed.stats.kernels.selection import FLAT, RSS
from omicsmed.stats.paths import Units, sobel_se
from omicsmed.stats.scan import COX, Scan

MOST_CANDIDATES = 500
_BATCH = 50_000
_TESTS = ("p_zeta", "p_beta", "p_joint", "p_holm", "fdr")

# Columns of the matrix. There can be millions, so the long lists take half the room.
Columns = Ints | NDArray[np.int32]


@dataclass(frozen=True)
class CpgFits:
    """The fits of all CpGs, with what is needed to put them in the data's units."""

    scan: Scan
    units: Units
    priority: Ints
    labels: pd.Index

    def paths(self, cpgs: Columns) -> dict[str, Floats]:
        """ζ, β and their product with standard errors. β is NaN if (A, Z) determine the CpG."""
        fit = self._fit(cpgs)
        zeta, beta = self.units.zeta(fit), self.units.beta(fit)
        paths = {
            "effect": zeta.value * beta.value,
            "effect_se": sobel_se(zeta, beta),
            "zeta": zeta.value,
            "zeta_se": zeta.se,
            "beta": beta.value,
            "beta_se": beta.se,
        }
        if len(self.scan.difference):
            paths["mean_difference"] = self.scan.difference[0, cpgs]
        return paths

    def log_hazard_ratios(self, cpgs: Columns) -> Floats:
        """The one-step estimates U / V, per unit of the score; NaN without the Cox test."""
        score, information = self._cox(self._fit(cpgs)) or (np.full(len(cpgs), np.nan),) * 2
        return score / information

    def robustness_values(self, cpgs: Columns) -> Floats:
        """The share of the CpG's and Y*'s residual variance that a confounder needs to erase β."""
        beta = self.units.beta(self._fit(cpgs))
        f = np.abs(beta.value / beta.se) / np.sqrt(self.units.degrees - 1)
        return np.asarray(2 * f / (np.sqrt(f**2 + 4) + f))

    def upper_limit(self, influence: Influence) -> float:
        """The largest of the CpGs' upper limits for |βζ|.

        It is NaN under `nonparametric` if the exposed are too few for any CpG to have one.
        """
        return float(self.scan.limits[0 if influence == "linear" else 1])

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

    def _fit(self, cpgs: Columns) -> Floats:
        return self.scan.fit[:, cpgs].astype(np.float64, copy=False)

    def _cox(self, fit: Floats) -> tuple[Floats, Floats] | None:
        if len(fit) < COX.stop:
            return None
        score, information = fit[COX]
        varies = np.minimum(fit[RSS], information) > FLAT * self.units.n
        return score, np.where(varies, information, np.nan)

    def _p_values(self, cpgs: Columns) -> Floats:
        fit, degrees = self._fit(cpgs), self.units.degrees
        zeta, beta = self.units.zeta(fit), self.units.beta(fit)
        p_zeta = 2 * stdtr(degrees, -np.abs(zeta.value / zeta.se))
        if cox := self._cox(fit):
            p_beta = 2 * ndtr(-np.abs(cox[0]) / np.sqrt(cox[1]))
        else:
            p_beta = 2 * stdtr(degrees - 1, -np.abs(beta.value / beta.se))
        return np.asarray(np.fmin(1, [p_zeta, p_beta]))  # 1 where there is no test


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
