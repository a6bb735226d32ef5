"""Findings in words, the same for the terminal, the page and Prefect."""

import math
from typing import Literal, NamedTuple

from omicsmed.result.wording import (
    Question,
    capital,
    change_made,
    column,
    counted,
    n_found,
    named,
    separates,
    threshold,
)
from omicsmed.result.wording import p as p
from omicsmed.schemas.result import Effect, Interval, Repeat, Result

_ENDPOINTS = {
    "OS": "overall survival",
    "DSS": "disease-specific survival",
    "DFI": "the disease-free interval",
    "PFI": "the progression-free interval",
}


class Heading(NamedTuple):
    """The answer in one line, and how far it can be relied on."""

    text: str
    tone: Literal["none", "held", "caution"]


def signed(value: float | None) -> str:
    """A number with its sign, in three decimals. `Question.signed` suits an effect of any scale."""
    return "-" if value is None or math.isnan(value) else f"{value:+.3f}"


def limits(interval: Interval, digits: int = 3) -> str:
    """An interval's two ends."""
    return f"{interval.lower:.{digits}f} to {interval.upper:.{digits}f}"


def percent(share: float) -> str:
    """A share such as a confidence level, unrounded."""
    return f"{100 * share:.6g}%"


def summary_lines(record: Result) -> list[str]:
    """A result in plain sentences, the most important first. They are not escaped."""
    lines = [
        f"{heading(record).text}.",
        record.conclusion,
        verdict(record),
        headline(record),
        other_influence(record),
        cpg_tests(record),
        signals(record),
        counts(record),
    ]
    return [line for line in lines if line]


def heading(record: Result) -> Heading:
    """Announce a finding without reserve only if all of it held."""
    checks, found, feature = record.robustness, n_found(record), Question.of(record).feature
    if not (record.significant or found):
        return Heading("No mediation was found", "none")
    held = checks.n_cpgs_held if checks else None
    after = (
        "not checked by repeats"
        if held is None
        else f"of which {f'{held:,}' if held else 'none'} held"
    )
    singles = f"the tests of single {feature}s found {found:,}, {after}"
    if not record.significant:
        return Heading(f"The primary test found no mediation; {singles}", "caution")
    if checks is None or checks.stabilized_held is None:
        return Heading("Evidence of mediation, not checked by repeats", "caution")
    if checks.status == "not confirmed":
        return Heading("Mediation is not confirmed: the finding did not hold", "caution")
    if not checks.stabilized_held:
        return Heading(f"The primary test's finding did not hold; {singles}", "caution")
    if checks.status != "held":
        return Heading(f"The primary test's finding held; {singles}", "caution")
    if not record.n_factors and any(r.name == "factors" and r.not_run for r in checks.repeats):
        text = "Evidence of mediation that held, but was not checked for hidden factors"
        return Heading(text, "caution")
    if separates(record):
        return Heading("Evidence of mediation that held, but rests on extrapolation", "caution")
    return Heading("Evidence of mediation that held in the repeats", "held")


def verdict(record: Result) -> str:
    """Whether what was found held. Empty if nothing was found."""
    if record.robustness:
        return record.robustness.verdict
    if not (record.significant or n_found(record)):
        return ""
    why = "the repeats were turned off" if record.format_version > 1 else "format 1 has no repeats"
    return f"Whether the finding holds was not checked, as {why}."


def headline(record: Result) -> str:
    """The primary figures."""
    question = Question.of(record)
    return (
        f"Size of the largest indirect effect through one {question.feature}, {scale(record)}: "
        f"{question.number(record.estimate)} ({interval(record, record)}), one-sided "
        f"p = {stabilized_p(record, record.p_value)}."
    )


def other_influence(record: Result) -> str:
    """The result under the influence function that was not chosen. Empty if there is none."""
    if (other := record.other_influence) is None:
        return ""
    assumes = "assumes" if other.influence == "linear" else "does not assume"
    line = (
        f"Secondary result, with the {other.influence} influence function, which {assumes} one "
        f"slope for both groups: {Question.of(record).number(other.estimate)} "
        f"({interval(record, other)}), p = {stabilized_p(record, other.p_value)}"
    )
    if other.significant and not record.significant:
        return f"{line}. It is significant, but does not replace the primary test."
    return f"{line}, {'also ' * (other.significant == record.significant)}" + (
        "significant." if other.significant else "not significant."
    )


def cpg_tests(record: Result) -> str:
    """What the tests of single CpGs found."""
    tests, question = record.cpg_tests, Question.of(record)
    by = " by the Cox test" * uses_cox(record)
    if not n_found(record):
        return (
            f"No single {question.feature} is significant{by} after correction for multiple "
            "testing."
        )
    return (
        f"{question.Feature}s that are significant on their own{by}: {tests.n_holm:,} at a "
        f"family-wise error rate of 5%, {tests.n_fdr:,} at a false discovery rate of 5%."
    )


def strongest(record: Result) -> str:
    """The CpG with the strongest evidence, and its direction. Empty if none was found."""
    if not (n_found(record) and record.top_cpgs and (top := record.top_cpgs[0]).effect):
        return ""
    question = Question.of(record)
    outcome = {True: " It held.", False: " It did not hold.", None: ""}[top.held]
    return (
        f"The strongest evidence is for {named(top.cpg, top.gene)}, through which {question.cause} "
        f"is estimated to {question.verb(top.effect)} {question.quantity}.{outcome}"
    )


def signals(record: Result) -> str:
    """How many signals the CpGs found are, and what they carry together. Empty without any."""
    if (joint := record.joint_effect) is None:
        return ""
    question = Question.of(record)
    leads = counted(record.n_signals, f"lead {question.feature}")
    carry = "which together carry" if record.n_signals > 1 else "which carries"
    effect = f"{question.signed(joint.estimate)}, {interval(record, joint)}"
    if joint.share is None:
        share = (
            f"an effect of {effect} ({question.unit}). Its share of the total effect is not given, "
            "as the total's interval includes 0"
        )
    elif joint.share < 0:
        share = (
            f"an effect that is opposite to the total effect, and so no share of it "
            f"({question.unit}: {effect})"
        )
    elif joint.share > 1:
        share = (
            f"more than the total effect ({question.unit}: {effect}), so that the rest of it is "
            "estimated to go the other way"
        )
    else:
        about = f"about {joint.share:.0%}" if joint.share >= 0.005 else "under 1%"
        share = f"{about} of the total effect ({question.unit}: {effect})"
    caveat = "This describes the findings, and is not corrected for their selection."
    if joint.total and record.factors:
        caveat += " Both effects are adjusted for hidden factors."
    return f"{leads}, {carry} {share}. {caveat}"


def counts(record: Result) -> str:
    """What was analysed, and adjusted for."""
    people = [counted(record.n_samples, "sample")]
    if record.n_events is not None:
        people.append(counted(record.n_events, "case" if record.horizon is None else "event"))
    if record.n_exposed is not None:
        people.append(f"{record.n_exposed:,} exposed")
    terms = adjusted_for(record)
    adjusted = f"Adjusted for {terms}." if terms else "Not adjusted for any covariate."
    return f"{', '.join(people)}; {counted(record.n_cpgs, Question.of(record).feature)}. {adjusted}"


def adjusted_for(record: Result) -> str:
    """The covariates and the hidden factors of the primary analysis."""
    covariates = ", ".join(record.settings.get("covariates") or record.cohort.design_columns)
    factors = counted(record.n_factors, "hidden factor") if record.n_factors else ""
    return " and ".join(filter(None, [covariates, factors]))


def uses_cox(record: Result) -> bool:
    """Whether each CpG's link with survival was tested in a Cox model."""
    return bool(record.settings.get("cpg_test") == "cox")


def stabilized_p(record: Result, value: float) -> str:
    """A p-value that is never rounded to the threshold of the stabilized test."""
    return p(value, threshold(record))


def interval(record: Result, effect: Interval) -> str:
    """An effect's interval with its level."""
    return f"{percent(record.confidence)} interval {Question.of(record).limits(effect)}"


def horizon(record: Result) -> str:
    """The horizon with what is known of its unit."""
    if record.cohort.time_unit:
        return f"{record.horizon:g} {Question.of(record).time_unit}"
    return f"{record.horizon:g} (in the unit of {column(record, 'time')})"


def endpoint(record: Result) -> str:
    """What "survival" is, as far as the columns say."""
    if name := _ENDPOINTS.get(record.cohort.endpoint or ""):
        return name
    return f"survival (the time to the event in the column {column(record, 'event')})"


def scale(record: Result) -> str:
    """What the effects are on, such as "on log survival time up to 1825 days"."""
    question = Question.of(record)
    if question.scale == "log time":
        text = f"on log survival time up to {horizon(record)}"
    elif question.scale == "time":
        text = f"on mean survival restricted to {horizon(record)}"
        text += f", in {question.time_unit}" * bool(record.cohort.time_unit)
    else:
        text = f"as a difference in {question.quantity}"
    return text + f", for {question.cause}" * bool(record.settings.get("exposure_per"))


def robustness_value(record: Result) -> str:
    """What the robustness value is."""
    question = Question.of(record)
    return (
        "RV is the robustness value: to erase the least-squares link between the "
        f"{question.feature} and {'survival' if question.is_survival else 'the outcome'}, an "
        "unmeasured confounder that is equally tied to both must explain this share of what the "
        "model leaves unexplained in each."
    )


def comparisons(record: Result) -> list[tuple[str, Effect]]:
    """The secondary estimates, labelled."""
    rows: list[tuple[str, Effect]] = [("Total effect of the exposure", record.total_effect)]
    rows += [
        (f"Direct effect beside {top.cpg}", record.direct_effect) for top in record.top_cpgs[:1]
    ]
    chosen = [("Bonferroni one-step", record.bonferroni)]
    chosen += [("Chosen in advance", one) for one in record.named_cpgs]
    return rows + [(f"{label}, {named(one.cpg, one.gene)}", one) for label, one in chosen]


def repeat_rows(record: Result) -> list[list[str]]:
    """The primary analysis and each repeat that ran: its name, estimate, interval, p and counts."""
    question, tests = Question.of(record), record.cpg_tests

    def row(label: str, figures: Interval, one: Result | Repeat, *found: int | None) -> list[str]:
        assert one.p_value is not None
        return [
            label,
            question.number(figures.estimate),
            question.limits(figures),
            stabilized_p(record, one.p_value),
            "yes" if one.significant else "no",
            *("-" if count is None else f"{count:,}" for count in found),
        ]

    repeats = record.robustness.repeats if record.robustness else []
    return [row("Primary analysis", record, record, tests.n_holm, tests.n_fdr)] + [
        row(capital(change_made(one)), one.stabilized, one, one.n_holm, one.n_fdr)
        for one in repeats
        if one.stabilized
    ]


def held(flag: object) -> str:
    """A cell of the column `held`, which is empty for a CpG that was not found or not checked."""
    return {"True": "yes", "False": "no"}.get(str(flag), "-")
