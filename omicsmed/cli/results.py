"""What the terminal shows of a cohort and of a result."""

from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed.cli.terminal import print_table, say, warn
from omicsmed.report import words
from omicsmed.report.data import ReportData
from omicsmed.result.cpg_table import TOP
from omicsmed.result.wording import Question, n_found, named
from omicsmed.schemas.result import CohortSummary, Result

if TYPE_CHECKING:
    from omicsmed.pipeline.check import Preview
    from omicsmed.result.mediation import MediationResult


def print_check(found: "Preview") -> None:
    """Show what `check` found."""
    _print_cohort(found.cohort, found.n_samples, found.n_events, found.n_exposed)
    if found.n_cpgs is not None:
        passing = f"CpGs: {found.n_cpgs:,} pass the filters that need no values"
        _print_cpgs(passing, found.dropped_cpgs)
    _print_remarks(*found.remarks)
    say()
    unread = "The matrix's values" if found.n_cpgs is not None else "The matrix's values and CpGs"
    say(f"The cohort is ready to run. {unread} were not read.")


def print_result(whole: "MediationResult", out: Path) -> None:
    """Show the cohort, the answer, whether it held, and the top CpGs."""
    result, question = whole.record, Question.of(whole.record)
    say(result.title, "bold")
    _print_cohort(result.cohort, result.n_samples, result.n_events, result.n_exposed)
    analysed = f"{result.n_cpgs:,} analysed (scale found: {result.scale})"
    _print_cpgs(f"{question.Feature}s: {analysed}", result.dropped_cpgs)
    _print_answer(result, question)
    _print_estimates(result, question)
    _print_top(ReportData.of(whole))
    _print_remarks(*whole._remarks)
    say()
    say(f"Results are in {out}. Start with {out / 'report.html'}", wrap=False)


def _print_cpgs(heading: str, dropped: dict[str, int]) -> None:
    say()
    say(heading, "bold")
    if reasons := "; ".join(f"{count:,} {why}" for why, count in dropped.items() if count):
        say(f"  Left out: {reasons}")


def _print_cohort(cohort: CohortSummary, n: int, events: int | None, exposed: int | None) -> None:
    say()
    counts = f"{n:,} samples"
    if events is not None:
        counts += f", {events:,} {'cases' if cohort.case else 'events'}"
    if exposed is not None:
        counts += f", {exposed:,} exposed, {n - exposed:,} unexposed"
    say(f"Cohort: {counts}", "bold")
    levels = {"exposed": cohort.exposed_levels, "unexposed": cohort.unexposed_levels}
    rows = list(cohort.columns.items())
    rows += [(name, " | ".join(each)) for name, each in levels.items() if each]
    print_table(["", ""], rows, text_columns=2)
    if cohort.left_out:
        say()
        say(f"Left out: {cohort.n_in_matrix - n:,} of {cohort.n_in_matrix:,} samples", "bold")
        print_table(["", ""], ([why, f"{k:,}"] for why, k in cohort.left_out.items()), 1)


def _print_answer(result: Result, question: Question) -> None:
    heading = words.heading(result)
    say()
    say(
        heading.text, {"none": "bold", "held": "bold green", "caution": "bold yellow"}[heading.tone]
    )
    for line in (result.conclusion, words.verdict(result)):
        if line:
            say(f"  {line}")
    say()
    say(f"Largest indirect effect of one {question.feature}, {words.scale(result)}", "bold")
    say(
        f"  estimate {question.number(result.estimate)}, {words.interval(result, result)}, "
        f"p = {words.stabilized_p(result, result.p_value)}"
    )
    if secondary := words.other_influence(result):
        say(f"  {secondary}")


def _print_estimates(result: Result, question: Question) -> None:
    figures = ["estimate", f"{words.percent(result.confidence)} interval", "p"]
    if len(repeats := words.repeat_rows(result)) > 1:
        say()
        print_table(["Repeats", *figures, "significant", "at Holm 5%", "at FDR 5%"], repeats, 1)
    if len(result.train_sizes) > 1:
        say()
        rows = (
            [
                str(row.train_size),
                question.number(row.estimate),
                question.limits(row),
                words.stabilized_p(result, row.p_value),
            ]
            for row in result.train_sizes
        )
        print_table(["train size", *figures], rows, text_columns=0)
    say()
    rows = (
        [label, question.signed(effect.estimate), question.limits(effect), words.p(effect.p_value)]
        for label, effect in words.comparisons(result)
    )
    print_table(["For comparison", *figures], rows, text_columns=1)


def _print_top(data: ReportData) -> None:
    result, question, top = data.result, data.question, data.result.top_cpgs
    columns = {
        question.feature: [str(one.cpg) for one in top],
        "gene": [one.gene or "-" for one in top],
        "effect": [question.signed(one.effect) for one in top],
        "p joint": [words.p(one.p_joint) for one in top],
        "p Holm": [words.p(one.p_holm) for one in top],
        "FDR": [words.p(one.fdr) for one in top],
        "selected": [f"{one.selection_frequency:.0%}" for one in top],
    }
    legend = []
    if n_found(result) and result.format_version > 1:
        columns["RV"] = [f"{one.robustness_value or 0:.0%}" for one in top]
        legend.append(words.robustness_value(result))
    rows = data.cpgs.head(TOP).dropna(subset="effect")
    if rows["fdr_factors"].notna().any():
        columns["effect*"] = list(map(question.signed, rows["effect_factors"]))
        columns["FDR*"] = list(map(words.p, rows["fdr_factors"]))
        legend.append("*With the hidden factors.")
    if data.held is not None:
        columns["held"] = [words.held(one.held) for one in top]
    if not any(one.gene for one in top):
        del columns["gene"]
    say()
    say(f"Top {question.feature}s. {words.cpg_tests(result)}", "bold")
    print_table(list(columns), zip(*columns.values(), strict=True), 1 + ("gene" in columns))
    if legend:
        say(f"  {' '.join(legend)}", "dim")
    if data.held is not None and len(further := data.held[data.held >= TOP]):
        rows = data.cpgs.rows(further[:TOP])
        more = f", and {len(further) - TOP:,} more" * (len(further) > TOP)
        say(f"  Further down, these held: {', '.join(map(named, rows['cpg'], rows['gene']))}{more}")
    if together := words.signals(result):
        say()
        say(together)


def _print_remarks(notes: list[str], warnings: list[str]) -> None:
    if notes or warnings:
        say()
    for note in notes:
        say(f"Note: {note}")
    for warning in warnings:
        warn(warning)
