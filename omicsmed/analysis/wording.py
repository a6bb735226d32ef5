"""A result's sentences, in the words of the question that was asked."""

import math
import re
from dataclasses import dataclass
from typing import Literal, Self

from omicsmed.schemas.result import Repeat, Result, Robustness

_ASSAYS = {"methylation": "DNA methylation", "expression": "expression", "other": "the features"}


@dataclass(frozen=True)
class Question:
    """What is asked, in words. Results of format 1 lack the newer settings."""

    exposure: str
    outcome: str  # "survival", or the outcome's column
    assay: str
    feature: str  # what a column of the matrix is called
    scale: Literal["log time", "time", "risk", "mean"]
    time_unit: str

    @classmethod
    def of(cls, record: Result) -> Self:
        """Read the question off a result."""
        settings = record.settings
        assay, outcome = settings.get("assay", "methylation"), settings.get("outcome")
        scale: Literal["log time", "time", "risk", "mean"]
        if record.horizon is not None:
            scale = "time" if record.time_ratio is None else "log time"
        else:
            scale = "mean" if record.cohort.case is None else "risk"
        return cls(
            settings["exposure"],
            "survival" if record.horizon is not None else outcome or "the outcome",
            _ASSAYS[assay],
            "CpG" if assay == "methylation" else "feature",
            scale,
            record.cohort.time_unit or "units of the time column",
        )

    def reworded(self, text: str) -> str:
        """Put a general message, which speaks of CpGs and survival, in this question's words."""
        if self.outcome != "survival":
            text = text.replace("CpG-to-survival", "CpG-to-outcome")
        return re.sub(r"(?<![\w'])CpG(?=s?\b)", self.feature, text)

    @property
    def quantity(self) -> str:
        """What an effect changes."""
        return {
            "log time": "survival time",
            "time": "restricted mean survival",
            "risk": f"the risk of {self.outcome}",
            "mean": f"the mean of {self.outcome}",
        }[self.scale]

    def amount(self, effect: float) -> str:
        """The size of a signed effect, in the units that a reader thinks in."""
        if self.scale == "log time":
            return f"{_number(100 * abs(math.expm1(min(effect, 50))))}%"
        if self.scale == "risk":
            return f"{_number(100 * abs(effect))} percentage points"
        return _number(abs(effect)) + f" {self.time_unit}" * (self.scale == "time")

    def change(self, effect: float) -> str:
        """Such as "shortens survival time by about 44%"."""
        verbs = ("lengthens", "shortens") if "time" in self.scale else ("raises", "lowers")
        return f"{verbs[effect < 0]} {self.quantity} by about {self.amount(effect)}"


def p(value: float, threshold: float = 0.05) -> str:
    """A p-value in two significant digits, or in more if two would round it to the threshold."""
    return f"{value:.4g}" if f"{value:.2g}" == f"{threshold:.2g}" else f"{value:.2g}"


def threshold(record: Result) -> float:
    """What the stabilized p-value must be below."""
    return (1 - record.confidence) / 2


def separates(record: Result) -> bool:
    """Whether the selected CpGs tell the groups apart too well for the influence function."""
    return record.settings["influence"] == "nonparametric" and (record.separated_share or 0) > 0.5


def add_sentences(record: Result) -> None:
    """Give a result its title, its conclusion and the verdict of its repeats."""
    question = Question.of(record)
    record.title = f"Mediation of {question.exposure} through {question.assay}"
    record.conclusion = " ".join(filter(None, [_answer(record, question), _why(record, question)]))
    if record.robustness:
        record.robustness.verdict = _verdict(record.robustness, question)


def _answer(record: Result, question: Question) -> str:
    feature, cut = question.feature, threshold(record)
    claim = f"{feature} mediates the effect of {question.exposure} on {question.outcome}"
    side = "below" if record.significant else "not below"
    test = f"p = {p(record.p_value, cut)}, {side} the threshold of {cut:.6g}"
    per = record.settings.get("exposure_per")
    cause = f"a rise of {per:g} in the exposure" if per else "the exposure"
    if not record.significant:
        return (
            f"The stabilized test found no evidence that any {claim} ({test}). With "
            f"{100 * (1 - cut):.6g}% confidence, there is no single {feature} through which "
            f"{cause} changes {question.quantity} by more than {question.amount(record.upper)}."
        )
    found, leader = f"There is evidence that at least one {claim} ({test}).", record.leader
    if not (record.estimate > 0 and leader and leader.effect):
        return f"{found} The effect's size is too unsteady across orderings to estimate."
    name = f"{leader.cpg} ({leader.gene})" if leader.gene else leader.cpg
    change = question.change(math.copysign(record.estimate, leader.effect))
    return f"{found} Through the strongest, most likely {name}, {cause} {change}."


def _why(record: Result, question: Question) -> str:
    """Say so where the stabilized test and the tests of single CpGs disagree."""
    feature, found = question.feature, max(record.cpg_tests.n_holm, record.cpg_tests.n_fdr)
    if record.significant == bool(found):
        return ""
    if record.significant:
        return (
            f"The tests of single {feature}s disagree and find none: the evidence is shared among "
            "several, or too weak to single one out."
        )
    if separates(record):
        why = (
            f"The selected {feature}s nearly separate the exposed from the unexposed, which leaves "
            "the nonparametric influence function next to no power; the single tests extrapolate "
            "with a linear model instead."
        )
    else:
        why = (
            "They have more power, as they assess on all samples where the stabilized test "
            "assesses on those held out"
            + ", and assume a linear model" * (record.settings["influence"] != "linear")
            + "."
        )
    return f"The tests of single {feature}s disagree and find {found:,}. {why}"


def change_made(repeat: Repeat) -> str:
    """How a repeat differs from the primary analysis."""
    if repeat.name == "factors":
        count = int(repeat.value or 0)
        return f"with {count} hidden factor{'s' * (count > 1)}" if count else "with hidden factors"
    if repeat.name == "seed":
        return "with another seed"
    return "at an earlier horizon" + f" ({repeat.value or 0:g})" * bool(repeat.value)


def _verdict(checks: Robustness, question: Question) -> str:
    ran = [repeat for repeat in checks.repeats if repeat.not_run is None]
    parts = [
        {
            "held": "The finding held.",
            "partly held": "The finding held only in part.",
            "not confirmed": "The finding did not hold, so it is not confirmed.",
            "not checked": "The finding could not be checked.",
        }[checks.status]
    ]
    if checks.stabilized_held:
        parts.append(f"The stabilized test was significant again {_listed(ran)}.")
    elif checks.stabilized_held is False:
        failed = [repeat for repeat in ran if not repeat.significant]
        parts.append(f"The stabilized test was not significant {_listed(failed, 'or')}.")
    if checks.n_cpgs_held is not None:
        again = _listed([repeat for repeat in ran if repeat.n_fdr is not None])
        parts.append(
            f"{question.feature[0].upper()}{question.feature[1:]}s found again {again}: "
            f"{checks.n_cpgs_held:,} of {checks.n_cpgs_found:,}."
        )
    if checks.status in ("partly held", "not confirmed"):
        parts.append("What failed is not shown to be false, as a repeat can have less power.")
    parts += [
        f"It was not repeated {change_made(repeat)}: {why[0].lower()}{question.reworded(why)[1:]}"
        for repeat in checks.repeats
        if (why := repeat.not_run)
    ]
    return " ".join(parts)


def _listed(repeats: list[Repeat], last: str = "and") -> str:
    *others, final = map(change_made, repeats)
    return f"{', '.join(others)} {last} {final}" if others else final


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
