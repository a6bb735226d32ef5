"""Drawing a cohort whose CpGs are made on demand, so that no matrix is ever held whole."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from omicsmed._compiled import Flags, Floats, Ints, Singles
from omicsmed.analysis.dataset import Matrix
from omicsmed.schemas.study import Method
from omicsmed.simulate import population
from omicsmed.simulate.scenarios import COVARIATE_SHARE, Scenario

# Mean log counts, which the genes take in turn. A mediator has the last, and so hardly a tie.
_ABUNDANCES = np.linspace(-1.5, 6, 11, dtype=np.float32)


@dataclass(frozen=True)
class Draw:
    """One replicate's data."""

    matrix: Matrix
    rows: Ints  # the subjects' rows in it
    time: Floats  # or the uncensored outcome
    event: Flags | None
    exposure: Flags | Floats
    covariates: pd.DataFrame  # it may have no column
    planted: tuple[int, ...] = ()  # the columns that truly mediate
    # From the settings and the horizon: the column with the largest true effect, and that effect.
    strongest: Callable[[Method, float | None], tuple[int | None, float]] = lambda *_: (None, 0.0)


@dataclass(frozen=True)
class Synthetic:
    """A scenario as a source of cohorts."""

    scenario: Scenario

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides its cohorts."""
        return asdict(self.scenario)

    @property
    def settings(self) -> dict[str, Any]:
        """What its cohorts are analysed with, beside the estimator's settings."""
        return {
            "exposure_per": 1 if self.scenario.dose else None,
            "outcome": None if self.scenario.outcome == "survival" else self.scenario.outcome,
        }

    @contextmanager
    def draw(self, seeds: np.random.SeedSequence) -> Iterator[Draw]:
        """One cohort."""
        yield draw_cohort(self.scenario, seeds)


def draw_cohort(scenario: Scenario, seeds: np.random.SeedSequence) -> Draw:
    """Draw the subjects and the leading CpGs now, and the background when it is read."""
    for_subjects, for_noise, for_families = seeds.spawn(3)
    generator, n = np.random.default_rng(for_subjects), scenario.n
    z = (generator.random(n) < COVARIATE_SHARE).astype(np.float64)
    exposure: Flags | Floats
    if scenario.dose:
        levels, chances = population.doses()
        exposure = generator.choice(levels, n, p=chances)
    else:
        exposure = generator.random(n) < population.chance_of_exposure(scenario, z)
    factor, error = generator.standard_normal((2, n))
    zeta, beta = np.reshape(scenario.leading, (-1, 2)).T
    leading = generator.standard_normal((len(zeta), n))
    leading += zeta[:, None] * exposure + scenario.z_on_leading * z
    log_time = scenario.direct * exposure + scenario.z_on_time * z + beta @ leading + error
    log_time += scenario.factor_on_time * factor

    def strongest(method: Method, _: float | None) -> tuple[int, float]:
        return population.strongest_effect(
            scenario, method.horizon_quantile, method.influence, method.time_scale
        )

    return Draw(
        Matrix.of_array(_Generated(scenario, leading, exposure, factor, for_noise, for_families)),
        np.arange(n),
        *_observed(scenario, generator, log_time, exposure),
        exposure,
        pd.DataFrame({"z": z} if scenario.has_covariate else {}, range(n)),
        planted=tuple(np.flatnonzero(zeta * beta).tolist()),
        strongest=strongest,
    )


def _observed(
    scenario: Scenario, generator: np.random.Generator, log_time: Floats, exposure: Flags | Floats
) -> tuple[Floats, Flags | None]:
    """The follow-up time and the event, or the uncensored outcome."""
    if scenario.outcome == "two-valued":
        return (log_time > population.case_threshold(scenario)).astype(np.float64), None
    if scenario.outcome != "survival":
        return np.exp(log_time) if scenario.outcome == "skewed" else log_time, None
    death, loss = np.exp(log_time), np.full(scenario.n, np.inf)
    if rate := population.censoring_rate(scenario):
        loss = generator.exponential(size=scenario.n) / (rate * scenario.censoring_ratio**exposure)
    if step := scenario.time_step:
        death, loss = np.ceil(death / step) * step, np.ceil(loss / step) * step
    return np.minimum(death, loss), death <= loss


@dataclass(frozen=True)
class _Generated:
    """In order: the leading CpGs, then the moved, the prognostic and the plain background."""

    scenario: Scenario
    leading: Floats
    exposure: Flags | Floats
    factor: Floats
    noise: np.random.SeedSequence
    families: np.random.SeedSequence
    block_size: int = 256

    @property
    def n_cpgs(self) -> int:
        return self.scenario.p

    def read(self, start: int, stop: int) -> Singles:
        scenario, n, first = self.scenario, self.scenario.n, len(self.leading)
        block = _normals(self.noise, start, stop, n)
        block *= np.float32(np.sqrt(1 - scenario.correlation))
        size = scenario.family or scenario.p
        low, high = start // size, (stop - 1) // size + 1
        shared = _normals(self.families, low, high, n) * np.float32(np.sqrt(scenario.correlation))

        def between(left: int, right: int) -> Singles:
            return block[max(left - start, 0) : max(right - start, 0)]

        for family, values in enumerate(shared, low):
            between(family * size, (family + 1) * size)[:] += values
        moved = first + round(scenario.moved_share * (scenario.p - first))
        prognostic = moved + round(scenario.prognostic_share * (scenario.p - first))
        between(first, moved)[:] += scenario.moved_by * self.exposure
        between(moved, prognostic)[:] += scenario.prognostic_by * self.factor
        between(0, first)[:] = self.leading[start:stop]
        if scenario.counts:
            genes = np.arange(start, stop)
            block += _ABUNDANCES[np.where(genes < first, -1, genes % len(_ABUNDANCES)), None]
            block = np.log2(1 + np.floor(np.exp(block)))
        return block.T

    def read_columns(self, indices: Ints, /) -> Singles:
        return np.hstack([self.read(k, k + 1) for k in indices.tolist()])


def _normals(seeds: np.random.SeedSequence, start: int, stop: int, n: int) -> Singles:
    """Rows `start` to `stop` of an endless table of standard normal values, `n` to a row.

    A value is 16 random bits looked up among the normal quantiles. That is several times faster
    than NumPy's sampler, and every row takes the same number of bits, so any can be jumped to.
    """
    words, bits = -(-n // 4), np.random.PCG64(seeds)
    bits.advance(start * words)
    levels = bits.random_raw((stop - start) * words).view(np.uint16).reshape(stop - start, -1)
    return _quantiles().take(levels[:, :n], mode="wrap")


@cache
def _quantiles() -> Singles:
    return np.asarray(ndtri((np.arange(2**16) + 0.5) / 2**16), np.float32)
