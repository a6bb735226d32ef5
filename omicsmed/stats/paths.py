"""A CpG's two least-squares paths, from the sums that the scan leaves, and their upper limit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from omicsmed._compiled import Floats, Rows
from omicsmed.stats.kernels.moments import adjusted_sums
from omicsmed.stats.kernels.selection import CROSS, FLAT, RSS, ZETA
from omicsmed.stats.regression import residuals, span
from omicsmed.stats.subjects import Subjects


class Path(NamedTuple):
    """Coefficients of some CpGs. NaN stands for a CpG that the design determines."""

    value: Floats
    se: Floats


class Units(NamedTuple):
    """What turns the rows ZETA, CROSS and RSS of a fit into the data's units."""

    n: int
    degrees: int  # of freedom, in the fit of a CpG on the design
    exposure_norm: float  # norm of the exposure's residual on Z
    response_norm: float  # norm of Y*'s residual on the design

    def zeta(self, fit: Floats) -> Path:
        """The exposure's effect on each CpG."""
        se = np.sqrt(self._rss(fit[RSS]) / self.degrees) / self.exposure_norm
        return Path(fit[ZETA] / self.exposure_norm, se)

    def beta(self, fit: Floats) -> Path:
        """Each CpG's effect on Y*."""
        return self.slope(fit[CROSS], fit[RSS])

    def slope(self, cross: Floats, rss: Floats) -> Path:
        """The same, from each CpG's product with Y*'s unit residual and its residual squares."""
        rss = self._rss(rss)
        unexplained = np.maximum(1 - cross**2 / rss, np.finfo(float).eps)
        se = self.response_norm * np.sqrt(unexplained / (self.degrees - 1) / rss)
        return Path(self.response_norm * cross / rss, se)

    def _rss(self, rss: Floats) -> Floats:
        return np.where(rss > FLAT * self.n, rss, np.nan)


class ExposedFit(NamedTuple):
    """The fit of Y* on Z among the exposed, to which each CpG is added."""

    rows: Rows
    columns: Floats  # Y*'s residual, of norm 1, then an orthonormal basis of Z
    weight: Floats
    units: Units

    @classmethod
    def of(cls, subjects: Subjects) -> "ExposedFit | None":
        """None if the exposure has no groups, or too few exposed for a standard error."""
        if not subjects.two_groups:
            return None
        rows = np.flatnonzero(subjects.exposure).astype(np.uint32)
        basis = span(subjects.covariates[rows])
        y = residuals(subjects.response.y_star[rows], basis)
        units = Units(len(rows), len(rows) - basis.shape[1], math.nan, float(np.linalg.norm(y)))
        if units.degrees < 2:
            return None
        columns = np.ascontiguousarray(np.column_stack([y / (units.response_norm or 1), basis]))
        return cls(rows, columns, np.ones(len(rows)), units)

    def add(self, tile: Floats, out: Floats) -> None:
        """Put the arguments of `units.slope` for a tile's CpGs in the two rows of `out`."""
        adjusted_sums(tile, self.rows, self.columns, self.weight, out)


def sobel_se(zeta: Path, beta: Path) -> Floats:
    """The standard error of βζ."""
    return np.hypot(zeta.value * beta.se, beta.value * zeta.se)


def largest_limit(zeta: Path, beta: Path, confidence: float) -> float:
    """The largest of some CpGs' upper limits for |βζ|; NaN if none has one."""
    z = -ndtri((1 - confidence) / 2)
    skew = z**2 * zeta.se * beta.se / 2
    limits = np.abs(zeta.value * beta.value) + z * sobel_se(zeta, beta) + skew
    return float(np.fmax.reduce(limits, initial=np.nan))
