"""`combine`: replication and pooling over the results of several cohorts."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from omicsmed.cli import options


def combine(
    first: Annotated[Path, Argument(help="The results whose leads are to be replicated.")],
    others: Annotated[list[Path], Argument(help="The results of other cohorts.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="For the tables and the page.")],
    force: options.Force = False,
) -> None:
    """Replicate one cohort's leads in others, and pool them all."""
    from omicsmed.cli.terminal import say, warn
    from omicsmed.meta.combined import combine_results
    from omicsmed.result.outputs import REPORT

    record = combine_results([first, *others], out, force=force).record
    for warning in record.warnings:
        warn(warning)
    say(record.verdict, "bold")
    say(record.conclusion)
    say()
    say(f"Results are in {out}. Start with {out / REPORT}", wrap=False)
