"""The flow of one study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from omicsmed._errors import InputError
from omicsmed._text import printable
from omicsmed.flows import _artifacts, _tasks
from omicsmed.io.hub.download import DownloadError
from omicsmed.pipeline.history import History, history_of
from omicsmed.pipeline.inputs import Inputs, fetch
from omicsmed.pipeline.publish import RESULT
from omicsmed.pipeline.study_file import load_study
from omicsmed.pipeline.work import workspace
from omicsmed.schemas.result import Result
from omicsmed.schemas.study import Study

_STALE = "A server could not be reached, so cached downloads were used and may be out of date."


@dataclass(frozen=True)
class _Outcome:
    folder: Path
    is_new: bool
    refreshed: bool

    @property
    def name(self) -> str:
        if not self.refreshed:
            return "Unrefreshed"
        return "Completed" if self.is_new else "Unchanged"

    @property
    def message(self) -> str:
        text = f"Results are in {self.folder}."
        if not self.is_new:
            text = f"Inputs and settings are unchanged since {self.folder}."
        return printable(text if self.refreshed else f"{text} {_STALE}")


def _run_name() -> str:
    return _artifacts.slug(Path(flow_run.parameters["study"]).stem)


@flow(name="omicsmed-study", flow_run_name=_run_name, persist_result=False)
def study_flow(
    study: str,
    out: str | None = None,
    cache_dir: str | None = None,
    threads: int | None = None,
    dask_scheduler: str | None = None,
) -> str:
    """Analyse a study into a new dated folder, unless its inputs and settings are unchanged.

    Parameters
    ----------
    study
        The path of a study file, or the name of a built-in study.
    out, cache_dir, threads, dask_scheduler
        Each replaces the study's setting of that name.

    Returns
    -------
    str
        The dated folder that `latest` points to.
    """
    given = {
        "out": out,
        "cache_dir": cache_dir,
        "threads": threads,
        "dask_scheduler": dask_scheduler,
    }
    # Prefect hands the caller a returned state's data, or raises it.
    try:
        outcome = _run(study, {name: value for name, value in given.items() if value is not None})
    except InputError as error:
        get_run_logger().error("%s", printable(str(error)))
        return cast(str, Failed(message="Bad input: the log names it.", data=error))
    get_run_logger().info("%s", outcome.message)
    return cast(
        str, Completed(name=outcome.name, message=outcome.message, data=str(outcome.folder))
    )


def _run(source: str, overrides: dict[str, Any]) -> _Outcome:
    logger, history = get_run_logger(), history_of(source, overrides)
    with history.sole_run(lambda: logger.info("Waiting for another run of this study to end")):
        history.claim(source)
        # Read again: the file may have been edited during the wait.
        study = load_study(source, overrides)
        inputs, refreshed = _fetch(study)
        if folder := history.current(inputs.fingerprint):
            return _Outcome(folder, False, refreshed)
        folder = _analyse(study, inputs, history)
    result = Result.load(folder / RESULT)
    logger.info("%s", printable(result.conclusion))
    for warning in result.warnings:
        logger.warning("%s", printable(warning))
    _artifacts.show_study(source, result, folder, [] if refreshed else [_STALE])
    return _Outcome(folder, True, refreshed)


def _fetch(study: Study) -> tuple[Inputs, bool]:
    """The study's files, and whether the servers confirmed that the downloads are current."""
    try:
        return _tasks.fetch(study), True
    except DownloadError as fault:
        try:
            inputs = fetch(study.model_copy(update={"offline": True}))
        except InputError:
            raise fault from None
        get_run_logger().warning("%s %s", printable(str(fault)), _STALE)
        return inputs, False


def _analyse(study: Study, inputs: Inputs, history: History) -> Path:
    # Only here, so that a run with nothing to do never loads the kernels.
    from omicsmed.pipeline.steps import Steps

    with workspace(study.cache_dir, inputs, history.folder) as work:
        steps = Steps(study, inputs, work)
        for task in (_tasks.validate, _tasks.ingest, _tasks.analyse, _tasks.report):
            task(steps)
        return _tasks.publish(steps, history)
