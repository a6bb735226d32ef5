"""`omicsmed simulate`: power planning and checks of the error rates."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from omicsmed.simulate.summary import Tables


def _option(panel: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=default)


_SIZE, _POWER, _REAL = "Size", "Scenario power", "Scenario permuted"
_METHOD = "Estimator"


def simulate(
    out: Annotated[Path, typer.Option(help="Folder for the results. A rerun adds to it.")],
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            help="power (your own design), permuted (your own data, outcomes shuffled), a suite "
            "(paper, hard, per-cpg) or one of a suite's scenarios, such as model-1.",
            show_default="power",
        ),
    ] = None,
    replicates: Annotated[int, _option(_SIZE, "Cohorts for each scenario and size.", True)] = 200,
    n: Annotated[list[int] | None, _option(_SIZE, "Samples. Repeatable.", "800 for power")] = None,
    p: Annotated[list[int] | None, _option(_SIZE, "CpGs. Repeatable.", "1000 for power")] = None,
    exposed_share: Annotated[float | None, _option(_POWER, "Share exposed.", "0.5")] = None,
    censoring: Annotated[float | None, _option(_POWER, "Share censored.", "0.2")] = None,
    zeta: Annotated[
        list[float] | None,
        _option(_POWER, "Shift of a mediator in the exposed, in its sd. Repeatable.", "1"),
    ] = None,
    beta: Annotated[
        list[float] | None,
        _option(_POWER, "Change in log survival time per sd of a mediator. Repeatable.", "0.2"),
    ] = None,
    mediators: Annotated[int | None, _option(_POWER, "CpGs with these effects.", "1")] = None,
    direct: Annotated[
        float | None, _option(_POWER, "Direct effect on log survival time.", "0.4")
    ] = None,
    correlation: Annotated[
        float | None, _option(_POWER, "Correlation among the other CpGs.", "0.1")
    ] = None,
    methylation: Annotated[str | None, _option(_REAL, "A local matrix or .h5ad file.")] = None,
    clinical: Annotated[list[str] | None, _option(_REAL, "A local table. Repeatable.")] = None,
    exposure: Annotated[str | None, _option(_REAL, "Column of the exposure.")] = None,
    exposed: Annotated[list[str] | None, _option(_REAL, "Its exposed values, as 2.")] = None,
    unexposed: Annotated[list[str] | None, _option(_REAL, "Its unexposed, as 1,3,4,5.")] = None,
    covariate: Annotated[list[str] | None, _option(_REAL, "Adjust for this. Repeatable.")] = None,
    categorical: Annotated[
        list[str] | None, _option(_REAL, "A covariate whose numbers are categories.")
    ] = None,
    time: Annotated[str | None, _option(_REAL, "Column of the follow-up time.")] = None,
    event: Annotated[str | None, _option(_REAL, "Column of the event.")] = None,
    samples: Annotated[
        str | None, _option(_REAL, "primary, tumour, normal or all.", "primary")
    ] = None,
    orderings: Annotated[int | None, _option(_METHOD, "Random orderings.", "100")] = None,
    train_size: Annotated[
        float | None, _option(_METHOD, "A share if below 1, else a count.", "0.8")
    ] = None,
    influence: Annotated[str | None, _option(_METHOD, "nonparametric or linear.", "both")] = None,
    horizon_quantile: Annotated[
        float | None, _option(_METHOD, "Restrict survival to this quantile of follow-up.", "0.9")
    ] = None,
    confidence: Annotated[float | None, _option(_METHOD, "Level of the intervals.", "0.9")] = None,
    seed: Annotated[int, typer.Option(help="Seed of the cohorts and their orderings.")] = 0,
    threads: Annotated[
        int | None, typer.Option(help="Cohorts to analyse at once.", show_default="every CPU")
    ] = None,
    no_progress: Annotated[bool, typer.Option("--no-progress", help="Show no progress.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Discard the replicates already in --out.")
    ] = False,
) -> None:
    """Simulate cohorts to plan a study's power, or to check the error rates."""
    given = {name: value for name, value in locals().items() if value not in (None, [])}

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from omicsmed.simulate.request import Request
    from omicsmed.simulate.run import run_simulation

    for name in ("out", "threads", "no_progress", "force"):
        given.pop(name, None)
    for name in {"exposed", "unexposed"} & given.keys():
        given[name] = [value.strip() for values in given[name] for value in values.split(",")]
    request, console = Request.checked(given), Console(stderr=True)
    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    hidden = no_progress or not console.is_terminal
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("Simulating", total=None)
        tables, warnings = run_simulation(
            request,
            out,
            threads=threads,
            force=force,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo("\n".join(_lines(tables)))
    typer.echo(f"Tables and figures are in {out}.")


def _lines(tables: "Tables") -> list[str]:
    """The stabilized test's rates, then those of the per-CpG tests, for each scenario."""
    keys, lines = ["scenario", "n", "p", "adjusted"], []
    per_cpg = tables.per_cpg.groupby(keys, sort=False)
    stabilized = tables.summary[tables.summary["estimator"] == "stabilized"]
    for key, rows in stabilized.groupby(keys, sort=False):
        scenario, n, p, adjusted = key
        lines.append(f"{scenario}{', adjusted' * bool(adjusted)}")
        lines.append(f"  {n:,} samples, {p:,} CpGs, {rows['replicates'].iloc[0]:,} cohorts")
        for row in rows.to_dict("records"):
            what = _rate(row, "rejected", "power" if row["truth"] else "false positives")
            lines.append(
                f"  {row['influence']:<14} {what}, {_rate(row, 'coverage', 'coverage')}, "
                f"true effect {row['truth']:.3g}"
            )
        for row in per_cpg.get_group(key).to_dict("records"):
            name, error = {
                "holm": ("per CpG, Holm", _rate(row, "family_wise_rate", "family-wise rate")),
                "fdr": ("per CpG, FDR", _rate(row, "false_discovery_rate", "false discoveries")),
            }[row["test"]]
            power = f"{_rate(row, 'power', 'power')}, " if row["mediators"] else ""
            lines.append(f"  {name:<14} {power}{error}")
    return [*lines, "Tests are at the 5% level; ± is one Monte Carlo standard error."]


def _rate(row: dict[str, Any], column: str, name: str) -> str:
    return f"{name} {row[column]:.1%} ± {100 * row[column + '_se']:.1f}"
