"""`demo`: the whole pipeline on a synthetic cohort."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from omicsmed.cli import options

if TYPE_CHECKING:
    import pandas as pd

_KINDS = {
    "planted": "planted mediator",
    "neighbour": "false: next to a mediator",
    "subtype": "false: marks the subtype",
    "chance": "false: chance",
}
_LISTED_OF_A_KIND = 3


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
    """Analyse a synthetic cohort with planted mediators and a hidden confounder, offline."""
    from omicsmed.cli.results import print_result
    from omicsmed.cli.terminal import progress_display, say

    with progress_display(no_progress, verbose) as progress:
        from omicsmed.simulate.demo import run_demo

        result, truth = run_demo(
            out, cpgs, seed, threads=settings.get("threads"), force=force, progress=progress
        )
    print_result(result, out)
    _print_truth(truth)
    strongest = truth.loc[truth["natural"].abs().idxmax()]
    say(
        f"  The stabilized test estimates {strongest['cpg']}'s effect in smokers, which is truly "
        f"{abs(strongest['natural']):.3f} in size: it gave {result.estimate:.3f} "
        f"({result.lower:.3f} to {result.upper:.3f}). The table averages over all patients, and is "
        "smaller because non-smokers more often outlive the horizon, where no effect counts."
    )


def _print_truth(truth: "pd.DataFrame") -> None:
    from omicsmed.cli.terminal import print_table, say

    held = truth["held"].fillna(False)
    fared = held.map({True: "held", False: "not confirmed"}).where(truth["found"], "not found")
    listed = truth.assign(fared=fared).groupby("kind").head(_LISTED_OF_A_KIND)
    say()
    say("The truth beside what was found (all data are synthetic)", "bold")
    print_table(
        ["CpG", "truly", "repeats", "rank", "true effect", "estimate", "with factors"],
        (
            [row.cpg, _KINDS[row.kind], row.fared, f"{row.rank:,}"]
            + [f"{effect:.3f}" for effect in (row.product, row.effect, row.effect_factors)]
            for row in listed.itertuples()
        ),
        text_columns=3,
    )
    say()
    counts = ((name, truth["found"] & (truth["kind"] == kind)) for kind, name in _KINDS.items())
    print_table(
        ["All CpGs found", "found", "held in the repeats"],
        ([name, f"{found.sum():,}", f"{held[found].sum():,}"] for name, found in counts),
        text_columns=1,
    )
    say()
    say(
        "  The study does not adjust for the tumours' subtype, which goes with smoking and with "
        "survival. The CpGs that mark it look like mediators until hidden factors stand in for it."
    )
