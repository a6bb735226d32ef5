"""The independent signals among the CpGs that were found, and their joint effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from omicsmed._compiled import Floats, Ints
from omicsmed.stats.per_cpg import CpgTable
from omicsmed.stats.regression import Estimate, effect_through, orthonormal_basis, residuals
from omicsmed.stats.subjects import Subjects

SAMPLES_PER_LEAD = 20


@dataclass(frozen=True)
class Signals:
    """CpGs are given by their columns in the matrix."""

    cpgs: Ints  # the candidates, which are the first rows of the table
    lead: Ints  # of each candidate; a lead is its own
    effect_joint: Floats  # of each candidate; NaN unless it is a lead
    leads: Ints  # in the order in which they entered
    joint: Estimate


def find_signals(
    table: CpgTable, read_scores: Callable[[Ints], Floats], subjects: Subjects, confidence: float
) -> Signals | None:
    """Group the table's discoveries; None if it has none. `read_scores` takes ascending columns."""
    cpgs = table.candidates()
    if not len(cpgs):
        return None
    ascending, basis = np.sort(cpgs), orthonormal_basis(subjects.weighted(subjects.design))
    scores = read_scores(ascending)[np.searchsorted(ascending, cpgs)].T
    rest = residuals(subjects.weighted(scores), basis)
    y = residuals(subjects.weighted(subjects.response.y_star), basis)
    cut = float(table.rows(slice(len(cpgs)))["p_joint"].max())
    leads = _forward_selection(rest, y, len(y) - basis.shape[1], cut)
    unit = rest / np.linalg.norm(rest, axis=0)
    nearest = np.abs(unit.T @ unit[:, leads]).argmax(axis=1)
    nearest[leads] = np.arange(len(leads))
    effects = np.full(len(cpgs), np.nan)
    effects[leads] = table.fits.paths(cpgs[leads])["zeta"] * np.linalg.lstsq(rest[:, leads], y)[0]
    joint = effect_through(subjects, scores[:, leads], confidence)
    return Signals(cpgs, cpgs[leads][nearest], effects, cpgs[leads], joint)


def _forward_selection(columns: Floats, y: Floats, degrees: int, cut: float) -> list[int]:
    """Take the best column, then the best given those taken while its p is within the cut."""
    leads: list[int] = []
    spent = 1e-9 * (columns**2).sum(axis=0)  # a column with less left is a copy of those taken
    while len(leads) < len(y) // SAMPLES_PER_LEAD:
        squares, degrees = (columns**2).sum(axis=0), degrees - 1
        explained = (y @ columns) ** 2 / np.where(squares > spent, squares, np.inf)
        best = int(np.argmax(explained >= explained.max() * (1 - 1e-12)))
        t = np.sqrt(degrees * explained[best] / max(y @ y - explained[best], 1e-15 * (y @ y)))
        if leads and not (t > 0 and 2 * stdtr(degrees, -t) <= cut):
            break
        leads.append(best)
        taken = columns[:, [best]] / np.sqrt(squares[best])
        columns, y = residuals(columns, taken), residuals(y, taken)
    return leads
