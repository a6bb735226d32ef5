"""`run` and `check`, which take the same settings."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from omicsmed.cli import options

if TYPE_CHECKING:
    from omicsmed.schemas.study import Study

_Values = list[str] | None


def _with_study_options(action: Callable[["Study", bool, bool, bool], None]) -> Callable[..., None]:
    """Make a command whose flags are laid over a study file. A flag left out is None."""

    def command(
        study: Annotated[
            str | None, Argument(help="A study file, tcga-lung or tcga-lung-paper.")
        ] = None,
        methylation: options.Methylation = None,
        clinical: options.Clinical = None,
        annotation: options.Annotation = None,
        exposure: Annotated[str | None, Option(metavar="COLUMN", help="The exposure.")] = None,
        exposed: Annotated[
            _Values, Option(metavar="VALUES", help="Its exposed values. Use commas, or repeat.")
        ] = None,
        unexposed: Annotated[
            _Values, Option(metavar="VALUES", help="Its unexposed values. Default: the rest.")
        ] = None,
        covariates: Annotated[
            _Values, Option("--covariate", metavar="COLUMN", help="Adjust for this. Repeatable.")
        ] = None,
        categorical: Annotated[
            _Values, Option(metavar="COLUMN", help="A covariate whose numbers are codes.")
        ] = None,
        endpoint: Annotated[
            str | None, Option(metavar="OS|DSS|DFI|PFI", help="Default: OS.")
        ] = None,
        time: Annotated[
            str | None, Option(metavar="COLUMN", help="Follow-up time, if not found.")
        ] = None,
        event: Annotated[
            str | None,
            Option(metavar="COLUMN", help="The event, if not found; status=2 names its value."),
        ] = None,
        id_column: options.IdColumn = None,
        samples: Annotated[
            str | None, Option(metavar="TYPE", help="primary (default), tumour, normal or all.")
        ] = None,
        max_missing: Annotated[
            float | None, Option(metavar="SHARE", help="Drop CpGs with more gaps. Default: 0.05.")
        ] = None,
        drop_sex_chromosomes: Annotated[
            bool | None,
            Option(
                "--drop-sex-chromosomes/--keep-sex-chromosomes",
                help="CpGs on X and Y. Default: keep.",
            ),
        ] = None,
        drop_non_cpg: Annotated[
            bool | None,
            Option("--drop-non-cpg/--keep-non-cpg", help="rs and ch probes. Default: keep."),
        ] = None,
        exclude: Annotated[
            _Values, Option(metavar="FILE", help="CpG ids to leave out. Repeatable.")
        ] = None,
        cpgs: Annotated[
            _Values,
            Option("--cpg", metavar="ID", help="Also estimate this CpG, chosen in advance."),
        ] = None,
        orderings: Annotated[int | None, Option(metavar="N", help="Default: 100.")] = None,
        train_sizes: Annotated[
            list[float] | None,
            Option(
                "--train-size", metavar="SIZE", help="Share or count. Repeatable. Default: 0.8."
            ),
        ] = None,
        influence: Annotated[
            str | None, Option(metavar="NAME", help="nonparametric (default) or linear.")
        ] = None,
        transform: Annotated[
            str | None, Option(metavar="NAME", help="normal-score (default) or z-score.")
        ] = None,
        horizon_quantile: Annotated[
            float | None,
            Option(metavar="SHARE", help="Restrict survival to this quantile. Default: 0.9."),
        ] = None,
        horizon: Annotated[
            float | None, Option(metavar="TIME", help="Restrict survival to this time instead.")
        ] = None,
        confidence: Annotated[float | None, Option(metavar="LEVEL", help="Default: 0.9.")] = None,
        seed: Annotated[
            int | None, Option(metavar="N", help="Of the orderings. Default: 0.")
        ] = None,
        name: Annotated[str | None, Option(metavar="TEXT", help="The report's title.")] = None,
        out: Annotated[Path | None, Option(metavar="FOLDER", help="Where the results go.")] = None,
        cache_dir: options.CacheDir = None,
        offline: options.Offline = False,
        threads: options.Threads = None,
        dask_scheduler: Annotated[
            str | None, Option(metavar="ADDRESS", help="Scan the CpGs on this Dask cluster.")
        ] = None,
        force: options.Force = False,
        no_progress: options.NoProgress = False,
        verbose: options.Verbose = False,
    ) -> None:
        flags = {**locals(), "offline": offline or None}
        from omicsmed.pipeline.study_file import load_study
        from omicsmed.schemas.study import Study

        given = {key: flags[key] for key in Study.model_fields if flags[key] not in (None, [])}
        action(load_study(study, given), force, no_progress, verbose)

    command.__name__, command.__doc__ = action.__name__, action.__doc__
    return command


@_with_study_options
def run(study: "Study", force: bool, no_progress: bool, verbose: bool) -> None:
    """Analyse a study, from its files to a report."""
    from omicsmed.cli.results import print_result
    from omicsmed.cli.terminal import progress_display

    with progress_display(no_progress, verbose) as progress:
        from omicsmed.pipeline.run import output_folder, run_study

        result = run_study(study, force=force, progress=progress)
    print_result(result, output_folder(study))


@_with_study_options
def check(study: "Study", force: bool, no_progress: bool, verbose: bool) -> None:
    """Show the columns and samples that a run would use."""
    from omicsmed.cli.results import print_check
    from omicsmed.cli.terminal import progress_display
    from omicsmed.pipeline import validate

    with progress_display(no_progress, verbose) as progress:
        cohort = validate.check(study, progress)
    counts = len(cohort.ids), int(cohort.event.sum()), int(cohort.exposure.sum())
    print_check(validate.summarise(cohort), *counts)
