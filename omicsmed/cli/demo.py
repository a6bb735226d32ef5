"""`demo`: the whole pipeline on a synthetic cohort."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from omicsmed.cli import options

if TYPE_CHECKING:
    import pandas as pd

    from omicsmed.cli.results import Block
    from omicsmed.result.mediation import MediationResult

_KINDS = {
    "planted": "mediate",
    "neighbour": "only lie next to a mediator",
    "subtype": "only mark a hidden confounder",
    "chance": "were found by chance",
}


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
    from omicsmed.cli.terminal import progress_display

    with progress_display(no_progress, verbose) as progress:
        from omicsmed.simulate.demo import run_demo

        result, truth = run_demo(
            out, cpgs, seed, threads=settings.get("threads"), force=force, progress=progress
        )
    print_result(result, out, verbose, extra=_truth(truth, result))


def _truth(truth: "pd.DataFrame", result: "MediationResult") -> "list[Block]":
    """Say what the CpGs that were found truly are, and give the planted effects' estimates."""
    from omicsmed.result.display import TextTable

    rows = []
    for kind, name in _KINDS.items():
        cpgs = truth[truth["kind"] == kind]
        rows.append([name, f"{cpgs['found'].sum():,}", f"{cpgs['lead'].sum():,}"])
    kinds = TextTable.of_rows(["CpGs that truly", "found one at a time", "named as leads"], rows)

    planted = truth[truth["kind"] == "planted"]
    rows = [[row.cpg, f"{row.product:.3f}", f"{row.effect:.3f}"] for row in planted.itertuples()]
    strongest = planted.loc[planted["natural"].abs().idxmax()]
    return [
        kinds._replace(title="The truth beside what was found (all data are synthetic)"),
        TextTable.of_rows(["Planted mediator", "true effect", "estimate"], rows),
        f"Those effects are averages over all patients. The stabilized test, which gave "
        f"{result.estimate:.3f}, estimates the size of {strongest['cpg']}'s effect in smokers: "
        f"truly {abs(strongest['natural']):.3f}. That is larger, as fewer of them outlive the "
        "horizon, past which no effect counts.",
    ]
