"""What the terminal shows of a cohort and of a result."""

from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed.cli.terminal import print_table, say, warn
from omicsmed.report import words
from omicsmed.schemas.result import CohortSummary, Effect, Result

if TYPE_CHECKING:
    from omicsmed.analysis.result import MediationResult
    from omicsmed.pipeline.check import Checked


def print_check(found: "Checked") -> None:
    """Show what `check` found."""
    people = found.people
    _print_cohort(people.summary, len(people.ids), people.n_events, people.n_exposed)
    if found.n_cpgs is not None:
        _print_cpgs(f"{found.n_cpgs:,} pass the filters that need no values", found.dropped_cpgs)
    _print_remarks(*found.remarks)
    say()
    unread = "The matrix's values" if found.n_cpgs is not None else "The matrix's values and CpGs"
    say(f"The cohort is ready to run. {unread} were not read.")


def print_result(whole: "MediationResult", out: Path) -> None:
    """Show the cohort, the answer and the top CpGs."""
    result = whole.record
    say(result.title, "bold")
    _print_cohort(result.cohort, result.n_samples, result.n_events, result.n_exposed)
    _print_cpgs(f"{result.n_cpgs:,} analysed (scale found: {result.scale})", result.dropped_cpgs)
    _print_estimates(result)
    say()
    say(f"Top CpGs. {words.cpg_tests(result)}", "bold")
    print_table(
        ["CpG", "gene", "effect", "p joint", "p Holm", "FDR", "selected"],
        (
            [str(top.cpg), top.gene or "-", words.signed(top.effect)]
            + [words.p(value) for value in (top.p_joint, top.p_holm, top.fdr)]
            + [f"{top.selection_frequency:.0%}"]
            for top in result.top_cpgs
        ),
        text_columns=2,
    )
    _print_remarks(*whole._remarks)
    say()
    say(f"Results are in {out}. Start with {out / 'report.html'}", wrap=False)


def _print_cpgs(heading: str, dropped: dict[str, int]) -> None:
    say()
    say(f"CpGs: {heading}", "bold")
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
    rows = [*cohort.columns.items(), *((name, " | ".join(each)) for name, each in levels.items())]
    print_table(["", ""], rows, text_columns=2)
    if cohort.left_out:
        say()
        say(f"Left out: {cohort.n_in_matrix - n:,} of {cohort.n_in_matrix:,} samples", "bold")
        print_table(["", ""], ([why, f"{k:,}"] for why, k in cohort.left_out.items()), 1)


def _print_estimates(result: Result) -> None:
    level = words.percent(result.confidence)
    say()
    say(
        f"Largest indirect effect of one CpG on log survival time, up to {words.horizon(result)}",
        "bold",
    )
    limits = f"{level} interval {result.lower:.3f} to {result.upper:.3f}"
    say(f"  estimate {result.estimate:.3f}, {limits}, p = {words.p(result.p_value)}")
    say(f"  {result.conclusion}", "green" if result.significant else "")
    if len(result.train_sizes) > 1:
        say()
        print_table(
            ["train size", "estimate", f"{level} interval", "p"],
            (
                [
                    str(row.train_size),
                    f"{row.estimate:.3f}",
                    words.limits(row),
                    words.p(row.p_value),
                ]
                for row in result.train_sizes
            ),
            text_columns=0,
        )
    say()
    print_table(
        ["For comparison", "estimate", f"{level} interval", "p"],
        (_effect_row(label, effect) for label, effect in words.comparisons(result)),
        text_columns=1,
    )


def _effect_row(label: str, effect: Effect) -> list[str]:
    return [label, words.signed(effect.estimate), words.limits(effect), words.p(effect.p_value)]


def _print_remarks(notes: list[str], warnings: list[str]) -> None:
    if notes or warnings:
        say()
    for note in notes:
        say(f"Note: {note}")
    for warning in warnings:
        warn(warning)
