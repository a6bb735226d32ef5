"""`omicsmed simulate`: power planning and checks of the error rates."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from omicsmed.cli import options

if TYPE_CHECKING:
    from omicsmed.simulate.summary import Tables

_Count = int | None
_Number = float | None
_Text = str | None
_Texts = list[str] | None


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def simulate(
    out: Annotated[Path, _option("FOLDER", "For the results. A rerun adds to it.")],
    scenarios: Annotated[
        _Texts,
        typer.Argument(
            help="power (your own design; the default), permuted (your own data, outcomes "
            "shuffled), a suite (paper, hard, per-cpg) or one of its scenarios, such as model-1.",
            show_default=False,
        ),
    ] = None,
    replicates: Annotated[_Count, _option("N", "Cohorts of each kind. Default: 200.")] = None,
    n: Annotated[list[int] | None, _option("N", "Samples. Repeatable. For power: 800.")] = None,
    p: Annotated[list[int] | None, _option("N", "CpGs. Repeatable. For power: 1000.")] = None,
    exposed_share: Annotated[_Number, _option("SHARE", "power: exposed. Default: 0.5.")] = None,
    censoring: Annotated[_Number, _option("SHARE", "power: censored. Default: 0.2.")] = None,
    zeta: Annotated[
        list[float] | None,
        _option("X", "power: a mediator's shift in the exposed, in sd. Repeatable. Default: 1."),
    ] = None,
    beta: Annotated[
        list[float] | None,
        _option("X", "power: log survival time per sd of a mediator. Repeatable. Default: 0.2."),
    ] = None,
    mediators: Annotated[
        _Count, _option("N", "power: CpGs with these effects. Default: 1.")
    ] = None,
    direct: Annotated[_Number, _option("X", "power: the direct effect. Default: 0.4.")] = None,
    correlation: Annotated[
        _Number, _option("X", "power: among the other CpGs. Default: 0.1.")
    ] = None,
    methylation: Annotated[_Text, _option("FILE", "permuted: one matrix or .h5ad.")] = None,
    clinical: Annotated[_Texts, _option("FILE", "permuted: clinical table. Repeatable.")] = None,
    exposure: Annotated[_Text, _option("COLUMN", "permuted: the exposure.")] = None,
    exposed: Annotated[_Texts, _option("VALUES", "permuted: its exposed values.")] = None,
    unexposed: Annotated[_Texts, _option("VALUES", "permuted: its unexposed values.")] = None,
    covariate: Annotated[_Texts, _option("COLUMN", "permuted: adjust for it. Repeatable.")] = None,
    categorical: Annotated[
        _Texts, _option("COLUMN", "permuted: a covariate whose numbers are categories.")
    ] = None,
    time: Annotated[_Text, _option("COLUMN", "permuted: time, if it is not found.")] = None,
    event: Annotated[_Text, _option("COLUMN", "permuted: event, if it is not found.")] = None,
    samples: Annotated[_Text, _option("KIND", "permuted: primary, tumour, normal or all.")] = None,
    orderings: Annotated[_Count, _option("N", "Random orderings. Default: 100.")] = None,
    train_size: Annotated[_Number, _option("SIZE", "A share or a count. Default: 0.8.")] = None,
    influence: Annotated[_Text, _option("NAME", "nonparametric or linear. Default: both.")] = None,
    horizon_quantile: Annotated[
        _Number, _option("SHARE", "Restrict survival to this quantile of follow-up. Default: 0.9.")
    ] = None,
    confidence: Annotated[_Number, _option("LEVEL", "Of the intervals. Default: 0.9.")] = None,
    seed: Annotated[_Count, _option("N", "Of the cohorts and their orderings. Default: 0.")] = None,
    threads: Annotated[_Count, _option("N", "By default, every usable CPU.")] = None,
    no_progress: options.NoProgress = False,
    force: Annotated[
        bool, typer.Option("--force", help="Discard the replicates already in --out.")
    ] = False,
) -> None:
    """Simulate cohorts to plan a study's power, or to check the error rates."""
    given = {name: value for name, value in locals().items() if value not in (None, [])}

    from omicsmed.cli.terminal import progress_display, say, warn
    from omicsmed.simulate.request import Request
    from omicsmed.simulate.run import run_simulation

    for name in ("out", "threads", "no_progress", "force"):
        given.pop(name, None)
    request = Request.checked(given)
    with progress_display(no_progress) as progress:
        tables, warnings = run_simulation(
            request, out, threads=threads, force=force, progress=progress
        )
    for line in _lines(tables):
        say(line)
    for warning in warnings:
        warn(warning)
    say(f"Tables and figures are in {out}.")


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
