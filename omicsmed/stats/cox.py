"""Cox models with Efron's ties: a fit, and the score test for adding a CpG to one."""

from typing import NamedTuple

import numpy as np

from omicsmed._compiled import Flags, Floats, Rows
from omicsmed.stats.kernels.moments import adjusted_sums, less_squared_means
from omicsmed.stats.regression import Estimate
from omicsmed.stats.subjects import Subjects


class CoxFit(NamedTuple):
    """A column whose likelihood has no maximum gets a huge error, and leaves the others sound."""

    coefficients: Floats
    errors: Floats


class ScoreTest(NamedTuple):
    """A fitted model as a CpG's test needs it. Subjects run from the longest time to the shortest.

    For a CpG x, U is its product with the first of `columns`. V is the sum of `expected` x², less
    its squared products with the other columns, less its squared mean in each death's risk set.
    """

    rows: Rows
    columns: Floats
    expected: Floats  # each subject's expected number of events
    risk_sets: Floats  # see `less_squared_means`

    def score(self, tile: Floats, out: Floats) -> None:
        """Put U and V of a tile's CpGs in the two rows of `out`."""
        adjusted_sums(tile, self.rows, self.columns, self.expected, out)
        less_squared_means(tile, self.rows, self.risk_sets, out)


class _Likelihood:
    """The partial likelihood. Each death has a risk set, in which tied deaths count in part."""

    def __init__(self, time: Floats, event: Flags, design: Floats) -> None:
        self.rows = np.argsort(-time, kind="stable")
        self.dead, self.scale = event[self.rows], design.std(axis=0)
        self.x = ((design - design.mean(axis=0)) / self.scale)[self.rows]
        _, self.starts, self.time_of = np.unique(
            -time[self.rows], return_index=True, return_inverse=True
        )
        self.death_time = self.time_of[self.dead]
        place = np.arange(len(self.death_time)) - np.searchsorted(self.death_time, self.death_time)
        self.gone = place / np.bincount(self.death_time)[self.death_time]

    def maximise(self) -> Floats:
        """Newton's method. The attributes that `_evaluate` sets are left at the maximum."""
        coefficients = np.zeros(self.x.shape[1])
        value = self._evaluate(coefficients)
        for _ in range(50):
            score = self.whitener.T @ (self.x.T @ (self.dead - self.expected))
            if score @ score < 1e-14:
                break
            step, least = self.whitener @ score, value - 1e-12 * abs(value)
            step /= max(1, np.abs(step).max() / 5)
            for _ in range(40):
                if (value := self._evaluate(coefficients + step)) >= least:
                    break
                step /= 2
            else:
                self._evaluate(coefficients)
                break
            coefficients += step
        return coefficients

    def by_time(self, per_death: Floats) -> Floats:
        """Add up the rows of the deaths at each time."""
        sums = np.zeros((len(self.starts), per_death.shape[1]))
        np.add.at(sums, self.death_time, per_death)
        return sums

    def _evaluate(self, coefficients: Floats) -> float:
        eta = self.x @ coefficients
        eta -= eta.max()
        if eta.min() < -300:
            return -np.inf
        self.risk = np.exp(eta)
        terms = self.risk[:, None] * np.column_stack([np.ones(len(eta)), self.x])
        at_risk = np.cumsum(np.add.reduceat(terms, self.starts), axis=0)[self.death_time]
        sums = at_risk - self.gone[:, None] * self.by_time(terms[self.dead])[self.death_time]
        self.total = sums[:, 0]
        # For each subject, the hazard and the hazard times the mean of x, over their risk sets.
        hazards = sums / self.total[:, None] ** 2
        shared = np.cumsum(self.by_time(hazards)[::-1], axis=0)[::-1][self.time_of]
        shared[self.dead] -= self.by_time(self.gone[:, None] * hazards)[self.death_time]
        self.expected = self.risk * shared[:, 0]
        self.covariance = self.expected[:, None] * self.x - self.risk[:, None] * shared[:, 1:]
        values, vectors = np.linalg.eigh(self.x.T @ self.covariance)
        self.whitener: Floats = vectors / np.sqrt(np.maximum(values, 1e-10))
        return float(eta[self.dead].sum() - np.log(self.total).sum())


def fit(time: Floats, event: Flags, design: Floats) -> CoxFit:
    """Fit a design that has no intercept."""
    likelihood = _Likelihood(time, event, design)
    coefficients = likelihood.maximise()
    errors = np.linalg.norm(likelihood.whitener, axis=1)
    return CoxFit(coefficients / likelihood.scale, errors / likelihood.scale)


def hazard_ratio(
    subjects: Subjects, mediator: Floats, confidence: float
) -> tuple[float, float, float] | None:
    """The adjusted hazard ratio per unit of `mediator`, and its limits; None if there is none."""
    if subjects.event is None:
        return None
    found = fit(subjects.time, subjects.event, np.column_stack([mediator, subjects.design[:, 1:]]))
    log = Estimate.normal(found.coefficients[0], found.errors[0], confidence)
    if not -50 < log.lower < log.upper < 50:
        return None
    estimate, lower, upper = np.exp([log.estimate, log.lower, log.upper]).tolist()
    return estimate, lower, upper


def score_test(time: Floats, event: Flags, design: Floats) -> ScoreTest:
    """Fit a design that has no intercept, and prepare the test of any further column."""
    model = _Likelihood(time, event, design)
    model.maximise()
    adjusted, martingale = model.covariance @ model.whitener, model.dead - model.expected
    # The fitted terms' own score is 0 only to the fit's tolerance.
    martingale -= adjusted @ (model.whitener.T @ (model.x.T @ martingale))
    squares = np.column_stack([np.ones(len(model.gone)), -2 * model.gone, model.gone**2])
    risk_sets, ends = np.zeros((len(time), 5)), np.append(model.starts[1:], len(time)) - 1
    risk_sets[:, 0], risk_sets[:, 1] = model.risk, model.risk * model.dead
    risk_sets[ends, 2:] = model.by_time(squares / model.total[:, None] ** 2)
    columns = np.ascontiguousarray(np.column_stack([martingale, adjusted]))
    return ScoreTest(model.rows.astype(np.uint32), columns, model.expected, risk_sets)
