"""A result's sentences, in the words of the question that was asked."""

import math
from decimal import ROUND_CEILING

from omicsmed.result.phrases import capital as capital
from omicsmed.result.phrases import counted as counted
from omicsmed.result.phrases import named as named
from omicsmed.result.phrases import p_value
from omicsmed.result.question import HUGE_LOG_RATIO as _HUGE
from omicsmed.result.question import Question as Question
from omicsmed.result.question import column as column
from omicsmed.result.question import feature_of as feature_of
from omicsmed.schemas.result import Estimates, Repeat, RepeatChecks
from omicsmed.stats.diagnostics import SEPARATED

p = p_value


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
    effect = math.copysign(record.estimate, leader.effect)
    change = f"{question.cause} {question.verb(effect)}s {question.quantity}"
    change += f" by about {question.amount(effect)}"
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
