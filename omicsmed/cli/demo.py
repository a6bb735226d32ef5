"""`demo`: the whole pipeline on a synthetic cohort."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from omicsmed.cli import options


@options.with_settings(["threads"])
def demo(
    settings: dict[str, Any],
    out: Annotated[Path, Option(metavar="FOLDER", help="For the data and results.")] = Path(
        "omicsmed-demo"
    ),
    cpgs: Annotated[
        int, Option(min=500, max=1_000_000, metavar="N", help="CpGs to invent.")
    ] = 50_000,
    seed: Annotated[int, Option(min=0, metavar="N", help="Of the cohort.")] = 0,
    force: options.Force = False,
    no_progress: options.NoProgress = False,
    verbose: options.Verbose = False,
) -> None:
    """Analyse a synthetic cohort with planted mediators, offline."""
    from omicsmed.cli.results import print_result
    from omicsmed.cli.terminal import print_table, progress_display, say
    from omicsmed.report import words

    with progress_display(no_progress, verbose) as progress:
        from omicsmed.simulate.demo_run import run_demo

        result, truth = run_demo(
            out, cpgs, seed, threads=settings.get("threads"), force=force, progress=progress
        )
    print_result(result, out)
    say()
    say("The planted truth beside what was found (all data are synthetic)", "bold")
    print_table(
        ["CpG", "gene", "true effect", "estimate", "rank", "p Holm"],
        (
            [
                row.cpg,
                row.gene,
                words.signed(row.product),
                words.signed(row.effect),
                f"{row.rank:,}",
                words.p(row.p_holm),
            ]
            for row in truth.itertuples()
        ),
        text_columns=2,
    )
    say(
        f"  Largest natural indirect effect: truly {truth['natural'].abs().max():.3f}, estimated "
        f"as {result.estimate:.3f} ({words.limits(result.record)})."
    )
