"""A drawn exposure and survival on a user's own matrix, whose correlations are real."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from omicsmed._compiled import Floats, Ints
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.pipeline.inputs import digest
from omicsmed.schemas.study import Method
from omicsmed.simulate.cohorts import Draw
from omicsmed.simulate.effects import Grid, Scale, indirect_effect, rate_censoring
from omicsmed.simulate.real import RealData
from omicsmed.simulate.scenarios import Scenario
from omicsmed.stats.scan import Mediators

# A confounder that adds 1 to the log odds of exposure adds this to log survival time.
ON_TIME = -0.5
# A planted CpG takes the place of one that has at least this share of its values.
_OBSERVED = 0.95


@dataclass(frozen=True)
class Drawn:
    """Each cohort has its own exposure, survival and planted CpGs.

    Of `design`, only n, the exposed and censored shares, the direct effect and the paths count.
    """

    data: RealData
    design: Scenario
    covariates: pd.DataFrame
    confounder: pd.Series | None  # numbers or categories, which no analysis is given
    confounding: float  # its log odds ratio for exposure, per standard deviation

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides its cohorts."""
        shown = ("name", "n", "p", "exposed_share", "direct", "leading", "censoring")
        return {name: getattr(self.design, name) for name in shown} | {
            "checksum": digest([self.data.checksum, self.covariates.shape[1]]),
            "confounder": None if self.confounder is None else self.confounder.name,
            "confounding": self.confounding,
        }

    @property
    def settings(self) -> dict[str, Any]:
        """What its cohorts are analysed with, beside the estimator's settings."""
        return self.data.filters

    @contextmanager
    def draw(self, seeds: np.random.SeedSequence) -> Iterator[Draw]:
        """Plant the mediators in CpGs taken at random, and draw the rest from them."""
        generator, design, n = np.random.default_rng(seeds), self.design, self.design.n
        chosen = np.sort(generator.choice(len(self.data.rows), n, replace=False))
        rows, hidden = self.data.rows[chosen], self.confounding * self._hidden(generator, chosen)
        reach = 50 + np.abs(hidden).max()
        offset = brentq(lambda x: expit(x + hidden).mean() - design.exposed_share, -reach, reach)
        chance = expit(offset + hidden)
        exposure = generator.random(n) < chance
        zeta, beta = np.reshape(design.leading, (-1, 2)).T
        with self.data.matrix() as matrix:
            columns, scores = self._hosts(generator, matrix.values, rows)
            unexposed = ON_TIME * hidden + beta @ scores
            total = design.direct + zeta @ beta
            death = np.exp(unexposed + total * exposure + generator.standard_normal(n))
            rate = rate_censoring(design.censoring, death, np.full(n, 1 / n))
            loss = generator.exponential(size=n) / rate if rate else np.inf
            values = _Planted(matrix.values, rows, columns, scores + np.outer(zeta, exposure))
            covariates = self.covariates.iloc[chosen].reset_index(drop=True)
            yield Draw(
                replace(matrix, values=values),
                rows,
                np.minimum(death, loss),
                death <= loss,
                exposure,
                covariates,
                planted=tuple(columns[zeta * beta != 0].tolist()),
                strongest=partial(self._strongest, columns, scores, hidden, chance, unexposed),
            )

    def _hidden(self, generator: np.random.Generator, chosen: Ints) -> Floats:
        """The confounder, standardized. Each category gets a random value, as batches would."""
        if self.confounder is None:
            return np.zeros(len(chosen))
        values = self.confounder.array
        if isinstance(values, pd.Categorical):
            values = generator.standard_normal(len(values.categories))[values.codes]
        numbers = np.asarray(values, np.float64)
        return np.asarray((numbers[chosen] - numbers.mean()) / numbers.std())

    def _hosts(
        self, generator: np.random.Generator, values: Mediators, rows: Ints
    ) -> tuple[Ints, Floats]:
        """A CpG for each mediator, and its normal scores. Ties and missing values rank by lot."""
        n, count = len(rows), len(self.design.leading)
        columns, scores = np.empty(count, np.int64), np.empty((count, n))
        candidates = iter(generator.permutation(self.data.columns))
        for k in range(count):
            for columns[k] in candidates:
                raw = values.read_columns(columns[k : k + 1])[rows, 0]
                seen = raw[~np.isnan(raw)]
                if len(seen) >= _OBSERVED * n and np.ptp(seen) > 0:
                    break
            else:
                raise InputError(
                    f"Only {k:,} CpGs vary and have {_OBSERVED:.0%} of their values, too few to "
                    f"plant {count:,} mediators in. Give fewer {setting('mediators')}."
                )
            filled = np.where(np.isnan(raw), generator.choice(seen, n), raw)
            scores[k, np.lexsort((generator.random(n), filled))] = ndtri((np.arange(n) + 0.5) / n)
        return columns, scores

    def _strongest(
        self,
        columns: Ints,
        scores: Floats,
        hidden: Floats,
        chance: Floats,
        unexposed: Floats,
        method: Method,
        horizon: float | None,
    ) -> tuple[int | None, float]:
        """The truth among these samples, each taken as exposed and as not by its chance."""
        if not len(columns):
            return None, 0.0
        assert horizon is not None
        a, effects = np.array([[0.0], [1.0]]), []
        total = self.design.direct + sum(zeta * beta for zeta, beta in self.design.leading)
        for own, paths in zip(scores, self.design.leading, strict=True):
            at = np.argsort(own)
            share = np.array([1 - chance[at], chance[at]]) / len(at)
            grid = Grid(share, a, hidden[at], own[at] + paths.zeta * a, unexposed[at], total, 1)
            scale = Scale(method.time_scale, float(np.log(horizon)))
            effects.append(indirect_effect(grid, paths, scale, method.influence))
        best = int(np.argmax(np.abs(effects)))
        return int(columns[best]), effects[best]


@dataclass(frozen=True)
class _Planted:
    """A matrix with new values in some rows of some columns."""

    real: Mediators
    rows: Ints
    columns: Ints
    values: Floats  # columns x rows

    @property
    def n_cpgs(self) -> int:
        return self.real.n_cpgs

    @property
    def block_size(self) -> int:
        return self.real.block_size

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._changed(self.real.read(start, stop), np.arange(start, stop))

    def read_columns(self, indices: Ints, /) -> NDArray[Any]:
        return self._changed(self.real.read_columns(indices), indices)

    def _changed(self, block: NDArray[Any], indices: Ints) -> NDArray[Any]:
        _, at, which = np.intersect1d(indices, self.columns, return_indices=True)
        block[np.ix_(self.rows, at)] = self.values[which].T
        return block
