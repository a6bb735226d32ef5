"""What a user can ask to have simulated, checked and turned into sources of cohorts."""

from itertools import product
from typing import Annotated, Any

from pydantic import Field

from omicsmed import _limits
from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed.schemas.settings import Influence
from omicsmed.schemas.study import Method, Study
from omicsmed.simulate.permuted import load_permuted
from omicsmed.simulate.replicate import Analysis, Source
from omicsmed.simulate.scenarios import PERMUTED, POWER, Paths, Scenario, named, resized
from omicsmed.stats.train_sizes import train_counts

_Effect = Annotated[float, Field(ge=-5, le=5)]
_ONLY_FOR = {
    POWER: {"exposed_share", "censoring", "zeta", "beta", "mediators", "direct", "correlation"},
    PERMUTED: {
        *("methylation", "clinical", "exposure", "exposed", "unexposed", "covariates"),
        *("categorical", "time", "event", "samples"),
    },
}
_INFLUENCES: tuple[Influence, ...] = ("nonparametric", "linear")
# Beyond this, exp(log survival time) can overflow.
_LARGEST_TOTAL_EFFECT = 50


class Request(Method):
    """The estimator's settings, the scenarios and their sizes."""

    scenarios: list[str] = Field(default=[POWER], min_length=1)
    replicates: int = Field(default=200, ge=1, le=1_000_000)
    n: tuple[Annotated[int, Field(ge=_limits.MIN_SAMPLES, le=_limits.MAX_SAMPLES)], ...] = ()
    p: tuple[Annotated[int, Field(ge=1, le=_limits.MAX_CPGS)], ...] = ()

    exposed_share: float = Field(default=0.5, gt=0, lt=1)
    censoring: float = Field(default=0.2, ge=0, le=0.99)
    zeta: tuple[_Effect, ...] = (1.0,)
    beta: tuple[_Effect, ...] = (0.2,)
    mediators: int = Field(default=1, ge=1, le=1000)
    direct: _Effect = 0.4
    correlation: float = Field(default=0.1, ge=0, lt=1)

    methylation: tuple[str] | None = None
    clinical: tuple[str, ...] = ()
    exposure: str | None = None
    exposed: tuple[str, ...] = ()
    unexposed: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    time: str | None = None
    event: str | None = None
    samples: str | None = None

    def analysis(self) -> Analysis:
        """The estimator's settings, under both influence functions unless one was asked for."""
        method = Method.checked(self.model_dump(include=set(Method.model_fields)))
        chosen = "influence" in self.model_fields_set
        return Analysis(method, (self.influence,) if chosen else _INFLUENCES)

    def sources(self, threads: int | None = None, progress: Progress = silent) -> list[Source]:
        """Every scenario at every size. Real files are read here."""
        simulated = [s for name in self.scenarios if name != PERMUTED for s in self._named(name)]
        for name, settings in _ONLY_FOR.items():
            if name not in self.scenarios and (stray := settings & self.model_fields_set):
                raise InputError(
                    f"--{min(stray).replace('_', '-')} applies only to the scenario {name!r}. "
                    "Leave it out, or name that scenario."
                    + " The share of exposed samples is --exposed-share."
                    * ("exposed" in stray)
                )
        sources: list[Source] = [one for s in simulated for one in resized(s, self.n, self.p)]
        if PERMUTED in self.scenarios:
            sources.append(self._permuted(threads, progress))
        for source in sources:
            train_counts(self, source.n, 0)
        return sources

    def _named(self, name: str) -> list[Scenario]:
        if name != POWER:
            return named(name)
        scenarios = []
        for zeta, beta in product(self.zeta, self.beta):
            if self.mediators * abs(beta) * max(1, abs(zeta)) > _LARGEST_TOTAL_EFFECT:
                raise InputError(
                    f"{self.mediators} mediators with zeta {zeta:g} and beta {beta:g} make "
                    "survival times too extreme to simulate. Give fewer, or smaller effects."
                )
            scenarios.append(
                Scenario(
                    POWER,
                    p=1000,
                    exposed_share=self.exposed_share,
                    direct=self.direct,
                    leading=(Paths(zeta, beta),) * self.mediators,
                    correlation=self.correlation,
                    censoring=self.censoring,
                )
            )
        return scenarios

    def _permuted(self, threads: int | None, progress: Progress) -> Source:
        if self.n or self.p:
            raise InputError(f"The files set the size of {PERMUTED!r}. Leave out --n and --p.")
        if self.methylation is None or self.exposure is None:
            raise InputError(
                f"The scenario {PERMUTED!r} shuffles a real cohort's outcomes. Give its "
                "--methylation, --clinical and --exposure."
            )
        settings: dict[str, Any] = self.model_dump(include=_ONLY_FOR[PERMUTED], exclude_unset=True)
        return load_permuted(Study.checked(settings | {"threads": threads}), progress)
