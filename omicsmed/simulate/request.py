"""What a user can ask to have simulated, checked and turned into sources of cohorts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

from pydantic import Field

from omicsmed import _limits
from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed._progress import Progress, silent
from omicsmed.pipeline.study_file import load_study
from omicsmed.schemas import settings as groups
from omicsmed.schemas.declaration import declared
from omicsmed.schemas.study import Checked, Method, Study, canonical
from omicsmed.simulate.cohorts import Synthetic
from omicsmed.simulate.drawn import Drawn
from omicsmed.simulate.real import STAND_INS, Permuted, RealData
from omicsmed.simulate.replicate import Estimators, Source
from omicsmed.simulate.scenarios import DRAWN, PERMUTED, POWER, Paths, Scenario, named, resized
from omicsmed.stats.train_sizes import train_counts

_Effect = Annotated[float, Field(ge=-5, le=5)]
# Settings in the terms of a study's own exposure and outcome, which only `permuted` keeps.
_IN_ITS_UNITS = {"horizon", "exposure_per"}
_QUESTION = _IN_ITS_UNITS | set(declared(groups.Variables)) - {
    "covariates",
    "categorical",
    "samples",
}
_ON_FILES = {"study", *Study.model_fields} - {"threads", *Method.model_fields}
_DESIGN = {"exposed_share", "censoring", "zeta", "beta", "mediators", "direct"}
# What is given only for some scenarios.
_TAKES = {
    POWER: _DESIGN | {"correlation"},
    PERMUTED: _ON_FILES | _QUESTION,
    DRAWN: _ON_FILES - _QUESTION | _DESIGN | {"confounder", "confounding"},
}
# Beyond this, exp(log survival time) can overflow.
_LARGEST_TOTAL_EFFECT = 50


class Request(Checked):
    """The scenarios, their sizes, and the settings of a study."""

    scenarios: list[str] = Field(default=[POWER], min_length=1)
    replicates: int = Field(default=200, ge=1, le=1_000_000)
    n: tuple[Annotated[int, Field(ge=_limits.MIN_SAMPLES, le=_limits.MAX_SAMPLES)], ...] = ()
    p: tuple[Annotated[int, Field(ge=1, le=_limits.MAX_CPGS)], ...] = ()

    exposed_share: float = Field(default=0.5, gt=0, lt=1)
    censoring: float = Field(default=0.2, ge=0, le=0.99)
    zeta: tuple[_Effect, ...] = (1.0,)
    beta: tuple[_Effect, ...] = (0.2,)
    mediators: int = Field(default=1, ge=0, le=1000)
    direct: _Effect = 0.4
    correlation: float = Field(default=0.1, ge=0, lt=1)
    confounder: str | None = None
    confounding: _Effect = 1.0

    study: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)

    def prepared(self, progress: Progress = silent) -> tuple[Estimators, list[Source], int | None]:
        """The estimators, every scenario at every size, and the threads. Files are read here."""
        simulated = [
            scenario
            for name in self.scenarios
            if name not in (PERMUTED, DRAWN)
            for scenario in (self._designs(POWER) if name == POWER else named(name))
        ]
        self._refuse_strays()
        sources: list[Source] = [
            Synthetic(one) for scenario in simulated for one in resized(scenario, self.n, self.p)
        ]
        study = self._study()
        estimators = self._estimators(study)
        if PERMUTED in self.scenarios:
            question = study.model_dump(include=_IN_ITS_UNITS | {"outcome"})
            sources.append(Permuted(RealData.of(study, progress), question))
        if DRAWN in self.scenarios:
            sources += self._drawn(study, progress)
        for source in sources:
            train_counts(estimators.settings_for(source)[0], source.definition["n"], 0)
        return estimators, sources, study.threads

    def _refuse_strays(self) -> None:
        given = self.model_fields_set | set(canonical(self.settings))
        for name in sorted(given):
            takers = [scenario for scenario, names in _TAKES.items() if name in names]
            if takers and not set(takers) & set(self.scenarios):
                raise InputError(
                    f"{setting(name)} applies only to the scenario "
                    f"{' or '.join(map(repr, takers))}. Leave it out, or name that scenario."
                    + f" The share of exposed samples is {setting('exposed_share')}."
                    * (name == "exposed")
                )
        if PERMUTED in self.scenarios and (self.n or self.p):
            raise InputError(
                f"The files set the size of {PERMUTED!r}. Leave out {setting('n')} and "
                f"{setting('p')}."
            )
        if DRAWN in self.scenarios and self.p:
            raise InputError(f"The matrix sets the CpGs of {DRAWN!r}. Leave out {setting('p')}.")
        if "confounding" in given and not self.confounder:
            raise InputError(f"{setting('confounding')} needs a {setting('confounder')}.")

    def _study(self) -> Study:
        """The study file under the settings, with stand-ins for what no scenario needs."""
        settings = canonical(self.settings)
        for name, needs in [(PERMUTED, ["methylation", "exposure"]), (DRAWN, ["methylation"])]:
            if name in self.scenarios and not (self.study or settings.keys() >= set(needs)):
                raise InputError(
                    f"The scenario {name!r} works on a real cohort. Give its "
                    f"{' and '.join(map(setting, needs))}, or a {setting('study')} file."
                )
        if "categorical" in settings:
            settings["categorical"] = [c for c in settings["categorical"] if c != self.confounder]
        if PERMUTED not in self.scenarios:
            settings["exposure"] = STAND_INS["exposure"]
            if DRAWN not in self.scenarios:
                settings["methylation"] = "simulated"
        return load_study(self.study, settings)

    def _estimators(self, study: Study) -> Estimators:
        """Under both influence functions unless one was asked for."""
        method = study.model_dump(include=set(Method.model_fields) - _IN_ITS_UNITS)
        if DRAWN in self.scenarios and "factors" not in study.model_fields_set:
            method["factors"] = "auto"
        if "influence" in study.model_fields_set:
            return Estimators(Method.checked(method), (study.influence,))
        return Estimators(Method.checked(method), ("nonparametric", "linear"))

    def _designs(self, name: str) -> Iterator[Scenario]:
        is_asked_for = name == POWER or self.model_fields_set & {"mediators", "zeta", "beta"}
        count = self.mediators if is_asked_for else 0
        for zeta, beta in product(self.zeta, self.beta):
            if count * abs(beta) * max(1, abs(zeta)) > _LARGEST_TOTAL_EFFECT:
                raise InputError(
                    f"{count} mediators with zeta {zeta:g} and beta {beta:g} make "
                    "survival times too extreme to simulate. Give fewer, or smaller effects."
                )
            yield Scenario(
                name,
                p=1000,
                exposed_share=self.exposed_share,
                direct=self.direct,
                leading=(Paths(zeta, beta),) * count,
                correlation=self.correlation,
                censoring=self.censoring,
            )

    def _drawn(self, study: Study, progress: Progress) -> Iterator[Drawn]:
        designs = list(self._designs(DRAWN))
        on_survival = {"horizon_quantile", "time_scale", "cpg_test"}
        settings = study.model_dump(exclude=_QUESTION | on_survival) | STAND_INS
        # The confounder is read as a last covariate, and then taken out of the design.
        settings["covariates"] = [
            *dict.fromkeys(study.covariates),
            *filter(None, [self.confounder]),
        ]
        if self.confounder in canonical(self.settings).get("categorical", ()):
            settings["categorical"] = [*study.categorical, self.confounder]
        data = RealData.of(Study.checked(settings), progress)
        covariates, confounder = data.cohort.design, None
        if self.confounder:
            if data.cohort.variables.shape[1] < len(settings["covariates"]):
                raise InputError(
                    f"A column is named twice in {setting('covariates')} and "
                    f"{setting('confounder')}. Name each once: the confounder stays hidden."
                )
            confounder = data.cohort.variables.iloc[:, -1]
            width = len(confounder.cat.categories) - 1 if confounder.dtype == "category" else 1
            covariates = covariates.iloc[:, :-width]
        for design, n in product(designs, self.n or [len(data.rows)]):
            if n > len(data.rows):
                raise InputError(
                    f"The cohort has {len(data.rows):,} samples to draw from, so {setting('n')} "
                    f"cannot be {n:,}. Give fewer."
                )
            sized = replace(design, n=n, p=len(data.columns))
            yield Drawn(data, sized, covariates, confounder, self.confounding)
