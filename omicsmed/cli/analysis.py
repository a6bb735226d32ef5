"""`run` and `check`, which lay the same flags over a study file."""

from typing import Annotated, Any

from typer import Argument

from omicsmed.cli import options

_StudyFile = Annotated[str | None, Argument(help="A study file, tcga-lung or tcga-lung-paper.")]


@options.with_settings()
def run(
    study: _StudyFile = None,
    *,
    settings: dict[str, Any],
    force: options.Force = False,
    no_progress: options.NoProgress = False,
    verbose: options.Verbose = False,
) -> None:
    """Analyse a study, from its files to a report."""
    from omicsmed.cli.results import print_result
    from omicsmed.cli.terminal import progress_display, stopping_after
    from omicsmed.pipeline.study_file import load_study

    checked = load_study(study, settings)
    with stopping_after(checked.time_limit), progress_display(no_progress, verbose) as progress:
        from omicsmed.pipeline.run import output_folder, run_study

        result = run_study(checked, force=force, progress=progress)
    print_result(result, output_folder(checked), verbose)


@options.with_settings()
def check(
    study: _StudyFile = None,
    *,
    settings: dict[str, Any],
    force: options.Force = False,
    no_progress: options.NoProgress = False,
    verbose: options.Verbose = False,
) -> None:
    """Show the columns and samples that a run would use."""
    from omicsmed.cli.results import print_check
    from omicsmed.cli.terminal import progress_display
    from omicsmed.pipeline.check import check_study
    from omicsmed.pipeline.study_file import load_study

    checked = load_study(study, settings)
    with progress_display(no_progress, verbose) as progress:
        found = check_study(checked, progress)
    print_check(found)
