"""The populations that cohorts are drawn from, and their names.

Log survival time is `direct` A + `z_on_time` Z + `factor_on_time` F + Σ β B + ε, for an exposure
A, a binary covariate Z, an unobserved prognostic factor F and standard normal F and ε. An
uncensored outcome is that log time, the time itself, or whether it is among the longest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from omicsmed._errors import InputError, suggest
from omicsmed._messages import setting

COVARIATE_SHARE = 0.4
CASE_SHARE = 0.2


class Paths(NamedTuple):
    """A CpG B = ζ A + standard normal noise of its own, which adds β B to log survival time."""

    zeta: float
    beta: float


@dataclass(frozen=True)
class Scenario:
    """The first CpGs are `leading`. The rest, the background, never mediate."""

    name: str
    n: int = 800
    p: int = 500
    exposed_share: float = 0.5
    direct: float = 0.4
    leading: tuple[Paths, ...] = ()

    correlation: float = 0.1  # of the noise of background CpGs in one family
    family: int | None = None  # neighbouring CpGs in a family; None makes one family of all
    moved_share: float = 0  # of the background: shifted by the exposure
    moved_by: float = 0
    prognostic_share: float = 0  # of the background, none of them moved: loading on F
    prognostic_by: float = 0
    factor_on_time: float = 0

    z_on_time: float = 0
    z_on_exposure: float = 0  # difference in the chance of exposure
    z_on_leading: float = 0

    censoring: float = 0.2  # expected share; censoring times are exponential
    censoring_ratio: float = 1  # censoring hazard of the exposed over that of the unexposed
    time_step: float = 0  # times are rounded up to multiples of this

    dose: bool = False  # whether the exposure is a skewed number, and not a group
    outcome: Literal["survival", "continuous", "skewed", "two-valued"] = "survival"
    counts: bool = False  # whether the matrix is of logged counts, of which many are 0

    @property
    def has_covariate(self) -> bool:
        """Whether Z plays any part."""
        return bool(self.z_on_time or self.z_on_exposure or self.z_on_leading)


_SHIFTS = (1.0, *[0.6] * 4, *[0.3] * 5)
_MODELS = [
    Scenario("model-0", direct=0.2, correlation=0.5),
    Scenario("model-1", leading=tuple(map(Paths, _SHIFTS, [0.2] + [0.0] * 9))),
    Scenario("model-2", leading=tuple(map(Paths, _SHIFTS, [0.2] * 5 + [-0.1] * 5))),
]
_PAPER = [*_MODELS, *(replace(m, name=f"{m.name}z", z_on_time=-0.1) for m in _MODELS)]

_MOVED = Scenario(
    "exposure-only", leading=tuple(Paths(z, 0.0) for z in _SHIFTS), moved_share=0.2, moved_by=0.5
)
_HEAVY = replace(_MOVED, censoring=0.6, time_step=0.1)
_HARD = [
    _MOVED,
    Scenario("survival-only", leading=(Paths(0.0, 0.5),)),
    Scenario(
        "confounded",
        leading=(Paths(0.0, 0.0),) * 10,
        z_on_time=1.0,
        z_on_exposure=0.4,
        z_on_leading=1.5,
    ),
    replace(_HEAVY, name="censored-27", exposed_share=0.27),
    replace(_HEAVY, name="censored-88", exposed_share=0.88),
    replace(_MOVED, name="small-100", n=100),
    replace(_MOVED, name="small-200", n=200),
    replace(_MOVED, name="separated", moved_by=4.0),
    replace(_MOVED, name="dependent-null", censoring=0.4, censoring_ratio=3.0),
    replace(_MODELS[1], name="dependent-model-1", censoring=0.4, censoring_ratio=3.0),
]

_PLAIN = Scenario("plain", p=5000, correlation=0.5, family=20, factor_on_time=0.5, censoring=0.4)
_ONE_PATH = [
    replace(_PLAIN, name=name, moved_share=a, moved_by=by, prognostic_share=b, prognostic_by=on)
    for name, a, by, b, on in [
        ("sparse", 0.02, 0.5, 0.01, 0.6),
        ("faint", 0.03, 0.2, 0.03, 0.25),
        ("dense", 0.3, 0.5, 0.2, 0.6),
    ]
]
_PER_CPG = [
    replace(base, name=f"{base.name}-{kind}", leading=leading)
    for base in [_PLAIN, *_ONE_PATH]
    for kind, leading in [("null", ()), ("mediated", (Paths(0.4, 0.2),) * 10)]
]

_SURVIVAL = replace(
    _MOVED, prognostic_share=0.05, prognostic_by=0.6, factor_on_time=0.5, censoring=0.4
)
_UNCENSORED = replace(_SURVIVAL, censoring=0)
_QUESTIONS = [
    replace(base, name=f"{name}-{kind}", leading=(Paths(1.0, beta), Paths(0.0, 0.3)))
    for name, base in {
        "survival": _SURVIVAL,
        "dose": replace(_SURVIVAL, dose=True),
        "continuous": replace(_UNCENSORED, outcome="continuous"),
        "skewed": replace(_UNCENSORED, outcome="skewed"),
        "two-valued": replace(_UNCENSORED, outcome="two-valued"),
        "dose-skewed": replace(_UNCENSORED, dose=True, outcome="skewed"),
        "expression": replace(_SURVIVAL, counts=True),
    }.items()
    for kind, beta in [("null", 0.0), ("mediated", 0.3)]
]

SUITES = {"paper": _PAPER, "hard": _HARD, "per-cpg": _PER_CPG, "questions": _QUESTIONS}
SCENARIOS = {scenario.name: scenario for suite in SUITES.values() for scenario in suite}
POWER, PERMUTED, DRAWN = "power", "permuted", "drawn"


def named(name: str) -> list[Scenario]:
    """The scenario of this name, or those of the suite."""
    if name in SUITES:
        return SUITES[name]
    if name in SCENARIOS:
        return [SCENARIOS[name]]
    known = [POWER, PERMUTED, DRAWN, *SUITES, *SCENARIOS]
    raise InputError(
        f"There is no scenario {name!r}.{suggest(name, known)} Choose from {', '.join(known)}."
    )


def resized(scenario: Scenario, ns: Sequence[int], ps: Sequence[int]) -> list[Scenario]:
    """The scenario at every combination of these sizes; an empty list keeps its own."""
    for p in ps:
        if p < len(scenario.leading):
            raise InputError(
                f"{scenario.name} needs at least {len(scenario.leading)} CpGs, so {setting('p')} "
                f"cannot be {p}. Give a larger one."
            )
    return [replace(scenario, n=n, p=p) for n in ns or [scenario.n] for p in ps or [scenario.p]]
