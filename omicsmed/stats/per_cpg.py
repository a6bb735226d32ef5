"""Every CpG's least-squares paths and tests, from the fits that the scan leaves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

from omicsmed._compiled import Floats, Ints
from omicsmed._limits import LEVEL
from omicsmed.schemas.settings import Influence
from omicsmed.stats import multiple
from omicsmed.stats.plan import Plan
from omicsmed.stats.scan import Scan
from omicsmed.stats.selection import CROSS, FLAT, RSS, ZETA

MOST_CANDIDATES = 500
_BATCH = 50_000


@dataclass(frozen=True)
class CpgFits:
    """The fits of all CpGs, with what is needed to put them in the data's units."""

    scan: Scan
    priority: Ints
    labels: pd.Index
    n: int
    degrees: int  # of freedom, in the fit of a CpG on (A, Z)
    exposure_norm: float
    response_norm: float

    @classmethod
    def of(cls, scan: Scan, plan: Plan, priority: Ints, labels: pd.Index) -> "CpgFits":
        """Keep of the plan only what the tests need."""
        n, columns = plan.basis.shape
        degrees = n - (columns - 1)
        return cls(scan, priority, labels, n, degrees, plan.exposure_norm, plan.response_norm)

    def paths(self, cpgs: Ints) -> dict[str, Floats]:
        """ζ, β and their product with standard errors. β is NaN if (A, Z) determine the CpG."""
        fit = self.scan.fit[:, cpgs]
        rss = np.where(fit[RSS] > FLAT * self.n, fit[RSS], np.nan)
        zeta, beta = fit[ZETA] / self.exposure_norm, self.response_norm * fit[CROSS] / rss
        zeta_se = np.sqrt(rss / self.degrees) / self.exposure_norm
        unexplained = np.maximum(1 - fit[CROSS] ** 2 / rss, np.finfo(float).eps)
        beta_se = self.response_norm * np.sqrt(unexplained / (self.degrees - 1) / rss)
        return {
            "effect": zeta * beta,
            "effect_se": np.hypot(zeta * beta_se, beta * zeta_se),
            "zeta": zeta,
            "zeta_se": zeta_se,
            "beta": beta,
            "beta_se": beta_se,
            "mean_difference": self.scan.difference[cpgs],
        }

    def robustness_values(self, cpgs: Ints) -> Floats:
        """The share of the CpG's and Y*'s residual variance that a confounder needs to erase β."""
        paths = self.paths(cpgs)
        f = np.abs(paths["beta"] / paths["beta_se"]) / np.sqrt(self.degrees - 1)
        return np.asarray(2 * f / (np.sqrt(f**2 + 4) + f))

    def upper_limit(self, influence: Influence) -> float:
        """The largest of the CpGs' upper limits for |βζ|."""
        z, largest = -ndtri((1 - 0.9) / 2), 0.0
        for part in _batches(np.flatnonzero(self.scan.analysed)):
            p = self.paths(part)
            limits = (
                np.abs(p["effect"]) + z * p["effect_se"] + z**2 * p["zeta_se"] * p["beta_se"] / 2
            )
            largest = float(np.fmax.reduce(limits, initial=largest))
        return largest

    def strongest(self) -> int:
        """The CpG that the selection picks on all subjects."""
        cpgs = np.flatnonzero(self.scan.analysed)
        size = np.concatenate([np.abs(self.paths(part)["effect"]) for part in _batches(cpgs)])
        tied = cpgs[size == np.nanmax(size)]
        return int(tied[np.argmin(self.priority[tied])])

    def tests(self) -> "CpgTable":
        """Test each analysed CpG, and adjust for their number."""
        cpgs = np.flatnonzero(self.scan.analysed)
        p_zeta, p_beta = np.hstack([self._p_values(part) for part in _batches(cpgs)])
        order = np.lexsort((self.priority[cpgs], np.maximum(p_zeta, p_beta)))
        cpgs, p_zeta, p_beta = cpgs[order], p_zeta[order], p_beta[order]
        del order
        p_joint = np.maximum(p_zeta, p_beta)
        p_values = {
            "p_zeta": p_zeta,
            "p_beta": p_beta,
            "p_joint": p_joint,
            "p_holm": multiple.holm(p_joint),
            "fdr": multiple.composite_fdr(p_joint, multiple.null_shares(p_zeta, p_beta)),
        }
        return CpgTable(self, cpgs, p_values)

    def _p_values(self, cpgs: Ints) -> Floats:
        paths = self.paths(cpgs)
        p_zeta = 2 * stdtr(self.degrees, -np.abs(paths["zeta"] / paths["zeta_se"]))
        p_beta = 2 * stdtr(self.degrees - 1, -np.abs(paths["beta"] / paths["beta_se"]))
        return np.where(np.isnan(p_beta), 1.0, np.array([p_zeta, p_beta]))


@dataclass(frozen=True)
class CpgTable:
    """A row for each analysed CpG, the strongest evidence first. Rows are built on demand."""

    fits: CpgFits
    cpgs: Ints
    p_values: dict[str, Floats]

    def rows(self, span: slice) -> pd.DataFrame:
        """Some consecutive rows."""
        cpgs, p_values = self.cpgs[span], {name: p[span] for name, p in self.p_values.items()}
        columns = {"cpg": self.fits.labels.take(cpgs), **self.fits.paths(cpgs), **p_values}
        columns["log_hazard_ratio"] = np.full(len(cpgs), np.nan)
        return pd.DataFrame(columns, copy=False)

    def candidates(self) -> Ints:
        """The CpGs of the first rows: those discovered, up to `MOST_CANDIDATES`."""
        first = self.rows(slice(MOST_CANDIDATES))
        return self.cpgs[: int(np.sum((first["fdr"] <= LEVEL) & first["beta"].notna()))]

    def parts(self) -> Iterator[pd.DataFrame]:
        """All rows, in pieces, so that millions of CpGs need no room for the whole table."""
        for start in range(0, len(self.cpgs), _BATCH):
            yield self.rows(slice(start, start + _BATCH))


def _batches(values: NDArray[Any]) -> list[NDArray[Any]]:
    return [values[start : start + _BATCH] for start in range(0, len(values), _BATCH)]
