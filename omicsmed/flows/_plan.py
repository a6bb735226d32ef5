"""What `serve` is asked to run and when, checked before anything starts."""

import asyncio
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from prefect import Flow
from prefect.schedules import Cron, Schedule
from prefect.server.schemas.schedules import CronSchedule

from omicsmed._errors import InputError, suggest
from omicsmed._messages import setting
from omicsmed.flows._artifacts import key_of
from omicsmed.flows._batch import batch_flow
from omicsmed.flows._history import History, history_of, out_of_member, study_files
from omicsmed.flows._study import study_flow
from omicsmed.pipeline.locate import named_files
from omicsmed.pipeline.study_file import BUILT_IN, load_study


@dataclass(frozen=True)
class Deployment:
    """A flow with its name and parameters, as `serve` registers it with Prefect."""

    flow: Flow[..., Any]
    name: str
    parameters: dict[str, Any]
    histories: dict[str, History]
    """The output folder of each study that is fit to run now."""
    problems: list[str]
    """For each other study of a folder, why it cannot run."""


def schedule_of(cron: str, timezone: str) -> Schedule:
    """Make a schedule, refusing an unknown time zone or a cron line that never fires."""
    if timezone not in (zones := available_timezones()):
        raise InputError(
            f"There is no time zone {timezone!r}. Give an IANA name such as Europe/London."
            f"{suggest(timezone, sorted(zones))}"
        )
    try:
        next_time(cron, timezone)
    except ValueError:
        raise InputError(
            f"{setting('cron', cron)} names no time. Give minute, hour, day, month and weekday in "
            'quotes, such as "0 2 * * *" for 02:00 every day.'
        ) from None
    # The slug lets a restart replace this schedule.
    return Cron(cron, timezone=timezone, slug="omicsmed")


def next_time(cron: str, timezone: str) -> datetime:
    """Return when the server's scheduler will next fire."""
    (first,) = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(n=1))
    return first


def plan_of(target: str, overrides: dict[str, Any]) -> Deployment:
    """Plan a study or a folder. A folder is refused only if none of its studies can run."""
    path = Path(target).expanduser().absolute()
    if path.is_dir():
        return _plan_folder(path.resolve(), overrides)
    source = target if target in BUILT_IN and not path.exists() else str(path)
    history = _checked(source, overrides)
    return Deployment(
        study_flow, key_of(path), {"study": source, **overrides}, {source: history}, []
    )


def _plan_folder(folder: Path, overrides: dict[str, Any]) -> Deployment:
    histories: dict[str, History] = {}
    owners: dict[Path, Path] = {}
    problems = []
    for path in study_files(folder):
        out = out_of_member(path, overrides.get("out"))
        try:
            history = _checked(str(path), {**overrides, "out": out} if out else overrides)
            first = owners.setdefault(history.folder.resolve(), path)
            if first != path:
                raise InputError(
                    f"{first.name} also writes to {history.folder}. Give each study its own out."
                )
            histories[str(path)] = history
        except InputError as error:
            problems.append(f"{path.name}: {error.message.removeprefix(f'{path}: ')}")
    if not histories:
        raise InputError(f"No study in {folder} can run. {' '.join(problems)}")
    parameters = {"folder": str(folder), **overrides}
    return Deployment(batch_flow, key_of(folder), parameters, histories, problems)


def _checked(source: str, overrides: dict[str, Any]) -> History:
    """Check the settings, the local files and the output folder. Nothing is downloaded."""
    for file in named_files(load_study(source, overrides)):
        if not file.is_remote:
            file.locate()
    history = history_of(source, overrides)
    history.require_usable()
    return history
