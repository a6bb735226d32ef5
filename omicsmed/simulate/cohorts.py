"""Drawing a cohort whose CpGs are made on demand, so that no matrix is ever held whole."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from omicsmed._compiled import Flags, Floats, Ints, Singles
from omicsmed.simulate.population import censoring_rate, chance_of_exposure
from omicsmed.simulate.scenarios import COVARIATE_SHARE, Scenario
from omicsmed.stats.scan import Mediators


@dataclass(frozen=True)
class Draw:
    """One replicate's data."""

    mediators: Mediators
    rows: Ints  # the subjects' rows in `mediators`
    time: Floats
    event: Flags
    exposure: Flags
    covariates: pd.DataFrame | None


def draw_cohort(scenario: Scenario, seeds: np.random.SeedSequence) -> Draw:
    """Draw the subjects and the leading CpGs now, and the background when it is read."""
    for_subjects, for_noise, for_families = seeds.spawn(3)
    generator, n = np.random.default_rng(for_subjects), scenario.n
    z = (generator.random(n) < COVARIATE_SHARE).astype(np.float64)
    exposure = generator.random(n) < chance_of_exposure(scenario, z)
    factor, error = generator.standard_normal((2, n))
    zeta, beta = np.reshape(scenario.leading, (-1, 2)).T
    leading = generator.standard_normal((len(zeta), n))
    leading += zeta[:, None] * exposure + scenario.z_on_leading * z
    log_time = scenario.direct * exposure + scenario.z_on_time * z + beta @ leading + error
    death = np.exp(log_time + scenario.factor_on_time * factor)
    loss = np.full(n, np.inf)
    if rate := censoring_rate(scenario):
        loss = generator.exponential(size=n) / (rate * scenario.censoring_ratio**exposure)
    if step := scenario.time_step:
        death, loss = np.ceil(death / step) * step, np.ceil(loss / step) * step
    mediators = _Generated(scenario, leading, exposure, factor, for_noise, for_families)
    covariates = pd.DataFrame({"z": z}) if scenario.has_covariate else None
    time = np.minimum(death, loss)
    return Draw(mediators, np.arange(n), time, death <= loss, exposure, covariates)


@dataclass(frozen=True)
class _Generated:
    """In order: the leading CpGs, then the moved, the prognostic and the plain background."""

    scenario: Scenario
    leading: Floats
    exposure: Flags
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
