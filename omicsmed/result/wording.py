"""A result's sentences, in the words of the question that was asked."""

import math
import re
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context
from typing import Literal, Self

from omicsmed.schemas.result import Estimates, Interval, Repeat, RepeatChecks
from omicsmed.stats.diagnostics import SEPARATED

Scale = Literal["log time", "time", "risk", "mean"]

_ASSAYS = {"methylation": "DNA methylation", "expression": "expression", "other": "the features"}
_HUGE = math.log(1000)  # of a time ratio
_MOST_DECIMALS = 7


@dataclass(frozen=True)
class Question:
    """What is asked, in words. Results of format 1 lack the newer settings."""

    exposure: str
    cause: str  # "the exposure", or a rise in it
    outcome: str  # "survival", or the outcome's column
    quantity: str  # what an effect changes
    assay: str
    feature: str  # what a column of the matrix is called
    scale: Scale
    time_unit: str
    decimals: int  # of an effect

    @classmethod
    def of(cls, record: Estimates) -> Self:
        """Read the question off a result."""
        settings = record.settings
        assay, per = settings.get("assay", "methylation"), settings.get("exposure_per")
        scale, outcome, quantity = _response(record)
        size = min(filter(None, [record.upper, record.total_effect.se]), default=1.0)
        leading = math.floor(math.log10(size)) if math.isfinite(size) else 0
        return cls(
            settings["exposure"],
            f"a rise of {per:g} in {settings['exposure']}" if per else "the exposure",
            outcome,
            quantity,
            _ASSAYS[assay],
            feature_of(assay),
            scale,
            (record.cohort.time_unit or "").lower() or f"units of {column(record, 'time')}",
            max(3, 1 - leading) if scale in ("log time", "risk") else max(0, 2 - leading),
        )

    @property
    def is_survival(self) -> bool:
        """Whether the outcome is a censored time."""
        return self.scale in ("log time", "time")

    @property
    def Feature(self) -> str:
        """`feature` at the start of a sentence."""
        return capital(self.feature)

    @property
    def unit(self) -> str:
        """What the figures of an effect are in."""
        return {
            "log time": "log time",
            "time": self.time_unit,
            "risk": "risk difference",
            "mean": f"units of {self.outcome}",
        }[self.scale]

    def reworded(self, text: str) -> str:
        """Put a general message, which speaks of CpGs and survival, in this question's words."""
        if not self.is_survival:
            text = text.replace("CpG-to-survival", "CpG-to-outcome")
        return re.sub(r"(?<![\w'])CpG(?=s?\b)", self.feature, text)

    def number(self, effect: float | None, sign: str = "") -> str:
        """An effect, in as many digits as this result's precision calls for."""
        if effect is None or math.isnan(effect):
            return "-"
        digits = f",.{self.decimals}f" if self.decimals <= _MOST_DECIMALS else ".3g"
        return f"{effect:{sign}z{digits}}"

    def signed(self, effect: float | None) -> str:
        """An effect that has a direction."""
        return self.number(effect, "+")

    def limits(self, interval: Interval) -> str:
        """The two ends of an effect's interval."""
        return f"{self.number(interval.lower)} to {self.number(interval.upper)}"

    def ratio(self, effect: float | None) -> str:
        """An effect on log time as a time ratio."""
        if effect is None or math.isnan(effect):
            return "-"
        if abs(effect) >= _HUGE:
            return "over 1,000" if effect > 0 else "under 0.001"
        ratio = math.exp(effect)
        return f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.{self.decimals - 1}f}"

    def amount(self, effect: float, rounding: str = ROUND_HALF_EVEN) -> str:
        """The size of a signed effect, in the units that a reader thinks in."""
        if self.scale == "log time":
            if -math.log(10) < effect < math.log(2):
                return f"{_two_digits(100 * abs(math.expm1(effect)), rounding)}%"
            return f"a factor of {_two_digits(math.exp(min(abs(effect), 50)), rounding)}"
        if self.scale == "risk":
            return f"{_two_digits(100 * abs(effect), rounding)} percentage points"
        return _two_digits(abs(effect), rounding) + f" {self.time_unit}" * (self.scale == "time")

    def verb(self, effect: float) -> str:
        """The direction of a signed effect."""
        return (("raises", "lowers"), ("lengthens", "shortens"))[self.is_survival][int(effect < 0)]

    def change(self, effect: float) -> str:
        """Such as "the exposure shortens survival time by about 44%"."""
        return f"{self.cause} {self.verb(effect)} {self.quantity} by about {self.amount(effect)}"


def p(value: float, threshold: float = 0.05) -> str:
    """A p-value in two significant digits, or in more if two would round it to the threshold."""
    for digits in (2, 4):
        if f"{value:.{digits}g}" != f"{threshold:.{digits}g}":
            return f"{value:.{digits}g}"
    return f"{value:.10g}"


def capital(text: str) -> str:
    """With a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    """Such as "1 CpG" or "1,205 CpGs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(cpg: str | int, gene: str) -> str:
    """A CpG with its gene, if it has one."""
    return f"{cpg} ({gene})" if gene else str(cpg)


def column(record: Estimates, role: str) -> str:
    """Name the column that has a role such as "time". Formats 1 and 2 name its file as well."""
    cohort = record.cohort
    return cohort.column_names.get(role) or cohort.columns.get(role, role)


def threshold(record: Estimates) -> float:
    """What the stabilized p-value must be below."""
    return (1 - record.confidence) / 2


def n_found(record: Estimates) -> int:
    """The CpGs that either adjustment for multiple testing finds."""
    return max(record.cpg_tests.n_holm, record.cpg_tests.n_fdr)


def separates(record: Estimates) -> bool:
    """Whether the selected CpGs tell the groups apart too well for the influence function."""
    nonparametric = record.settings["influence"] == "nonparametric"
    return nonparametric and (record.separated_share or 0) > SEPARATED


def feature_of(assay: str) -> str:
    """Say what a column of the matrix is called."""
    return "CpG" if assay == "methylation" else "feature"


def title(record: Estimates) -> str:
    """Name a study that was given no name."""
    question = Question.of(record)
    return f"Mediation of {question.exposure} through {question.assay}"


def conclusion(record: Estimates) -> str:
    """Give the stabilized test's answer, and say so if the tests of single CpGs disagree."""
    question = Question.of(record)
    return " ".join(filter(None, [_answer(record, question), _why(record, question)]))


def change_made(repeat: Repeat) -> str:
    """How a repeat differs from the primary analysis."""
    if repeat.name == "factors":
        count = int(repeat.value or 0)
        return f"with {counted(count, 'hidden factor') if count else 'hidden factors'}"
    if repeat.name == "seed":
        return "with another seed"
    return "at an earlier horizon" + f" ({repeat.value or 0:g})" * bool(repeat.value)


def _response(record: Estimates) -> tuple[Scale, str, str]:
    """The scale of the effects, the outcome's name, and what an effect changes."""
    if record.is_survival:
        if record.time_ratio is None:
            return "time", "survival", "restricted mean survival"
        return "log time", "survival", "survival time"
    name, case = record.cohort.column_names.get("outcome"), record.cohort.case
    if name is None:  # format 2 has only the setting, which is COLUMN or COLUMN=VALUE
        name = record.settings["outcome"] or "the outcome"
        name = name.partition("=")[0] if case else name
    if case is None:
        return "mean", name, f"the mean of {name}"
    if case.lower() in ("1", "true", "yes"):
        return "risk", name, f"the risk of {name}"
    return "risk", name, f"the probability that {name} is {case}"


def _answer(record: Estimates, question: Question) -> str:
    feature, cut = question.feature, threshold(record)
    claim = f"{feature} mediates the effect of {question.exposure} on {question.outcome}"
    side = "below" if record.significant else "not below"
    test = f"p = {p(record.p_value, cut)}, {side} the threshold of {cut:.6g}"
    if not record.significant:
        ruled_out = _ruled_out(record, question)
        return f"The stabilized test found no evidence that any {claim} ({test}). {ruled_out}"
    found = f"The stabilized test found evidence that at least one {claim} ({test})."
    if separates(record):
        found += (
            f" It rests on extrapolation, as the selected {feature}s nearly separate the exposed "
            "from the unexposed."
        )
    leader = record.leader
    if not (record.estimate > 0 and leader and leader.effect):
        return f"{found} The effect's size is too unsteady across orderings to estimate."
    change = question.change(math.copysign(record.estimate, leader.effect))
    return (
        f"{found} Through the strongest, taken to be {named(leader.cpg, leader.gene)} as it was "
        f"selected most often, {change}."
    )


def _ruled_out(record: Estimates, question: Question) -> str:
    """On log time the bound is that on lengthening, which is the wider in per cent."""
    if record.upper >= {"log time": _HUGE, "risk": 1}.get(question.scale, math.inf):
        return "The interval is too wide to rule out an effect of any plausible size."
    return (
        f"With {100 * (1 - threshold(record)):.6g}% confidence, there is no single analysed "
        f"{question.feature} through which {question.cause} changes {question.quantity} by more "
        f"than {question.amount(record.upper, ROUND_CEILING)}."
    )


def _why(record: Estimates, question: Question) -> str:
    """Say so where the stabilized test and the tests of single CpGs disagree."""
    feature, found = question.feature, n_found(record)
    if record.significant == bool(found):
        return ""
    if record.significant:
        return (
            f"The tests of single {feature}s disagree and find none: the evidence may be shared "
            "among several, or too weak to single one out."
        )
    if separates(record):
        why = (
            f"The selected {feature}s nearly separate the exposed from the unexposed, which the "
            "stabilized test cannot bear with the nonparametric influence function. The single "
            "tests extrapolate with a regression model instead."
        )
    else:
        reasons = ["use all samples, where the stabilized test assesses only those held out"]
        if record.settings["influence"] != "linear":
            reasons.append("assume one slope for the exposed and the unexposed")
        if not record.cpg_tests.n_holm:
            reasons.append("pass only the false discovery rate, which is a milder standard")
        why = f"They can find more because they {_listed(reasons, ', and')}."
    return f"The tests of single {feature}s disagree and find {found:,}. {why}"


def verdict(checks: RepeatChecks, feature: str) -> str:
    """Say whether the findings held, and in which repeats."""
    ran = [repeat for repeat in checks.repeats if repeat.not_run is None]
    subject = "The finding"
    if checks.stabilized_held is None and checks.n_cpgs_held is not None:
        subject += f" of the tests of single {feature}s"
    outcome = {
        "held": "held when the analysis was repeated",
        "partly held": "held only in part when the analysis was repeated",
        "not confirmed": "did not hold when the analysis was repeated, so it is not confirmed",
        "not checked": "could not be checked",
    }[checks.status]
    parts = [f"{subject} {outcome}."]
    if checks.stabilized_held:
        parts.append(f"The stabilized test was significant again {_changes(ran)}.")
    elif checks.stabilized_held is False:
        failed = [repeat for repeat in ran if not repeat.significant]
        parts.append(f"The stabilized test was not significant {_changes(failed, ' or')}.")
    if (held := checks.n_cpgs_held) is not None:
        testing = [repeat for repeat in ran if repeat.n_fdr is not None]
        again = f"found again {'both ' * (len(testing) == 2)}{_changes(testing)}"
        if (found := checks.n_cpgs_found) == 1:
            parts.append(f"The one significant {feature} was {'not ' * (not held)}{again}.")
        else:
            some = {0: "none was", 1: "1 was", found: "all were"}.get(held, f"{held:,} were")
            parts.append(f"Of the {found:,} significant {feature}s, {some} {again}.")
    if checks.status in ("partly held", "not confirmed"):
        parts.append("What did not hold is not shown to be false: a repeat can have less power.")
    for repeat in checks.repeats:
        if why := repeat.not_run:
            why = why[0].lower() + why[1:].replace("CpG", feature)
            parts.append(f"It was not repeated {change_made(repeat)}: {why}")
    return " ".join(parts)


def _changes(repeats: list[Repeat], last: str = " and") -> str:
    return _listed(list(map(change_made, repeats)), last)


def _listed(items: list[str], last: str) -> str:
    *others, final = items
    return f"{', '.join(others)}{last} {final}" if others else final


def _two_digits(value: float, rounding: str) -> str:
    """Two significant digits, or all those before the point."""
    digits = max(2, len(f"{value:.0f}"))
    return f"{Context(digits, rounding).create_decimal(repr(float(value))).normalize():,f}"
