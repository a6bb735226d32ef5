"""`omicsmed serve`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from omicsmed.cli.options import with_settings

if TYPE_CHECKING:
    from omicsmed.flows._serve import Server


@with_settings(["cache_dir", "threads", "dask_scheduler", "time_limit"])
def serve(
    target: Annotated[
        str, Argument(metavar="STUDY_OR_FOLDER", help="A study, or a folder of study files.")
    ],
    cron: Annotated[
        str, Option(metavar="SCHEDULE", help='When to run: "0 2 * * *" is 02:00 every day.')
    ],
    timezone: Annotated[str, Option(metavar="ZONE", help="Such as Europe/London.")] = "UTC",
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER", help="Replaces the study's. A folder's studies get one each in it."
        ),
    ] = None,
    port: Annotated[
        int,
        Option(min=0, max=65535, metavar="N", help="For its own server; 0 takes any free port."),
    ] = 4200,
    health_port: Annotated[
        int | None,
        Option(min=1, max=65535, metavar="N", help="Answer here with 503 if no work can start."),
    ] = None,
    *,
    settings: dict[str, Any],
) -> None:
    """Rerun studies on a schedule under Prefect, whenever their data or settings have changed.

    Uses the server at PREFECT_API_URL, or else starts its own on 127.0.0.1. With OMICSMED_NOTIFY
    set to a webhook's URL, it tells of new results and of trouble.
    """
    from omicsmed.cli.terminal import print_error, say, warn
    from omicsmed.io.hub import connection

    # Prefect meets a fault in these with a traceback, as early as on import.
    connection.trusted_certificates()
    connection.proxies()
    from omicsmed.flows import _plan, _serve

    overrides = {name: value for name, value in {**settings, "out": out}.items() if value}
    for name in ("out", "cache_dir"):
        if name in overrides:  # as text, for Prefect keeps a deployment's parameters as JSON
            overrides[name] = str(overrides[name].expanduser().absolute())
    schedule = _plan.schedule_of(cron, timezone)
    plan = _plan.plan_of(target, overrides)
    for problem in plan.problems:
        warn(problem)

    def ready(server: "Server") -> None:
        for source, history in plan.histories.items():
            say(f"{Path(source).name}: results go to {history.link}", wrap=False)
        say(f"Deployment: {plan.flow.name}/{plan.name}")
        due = _plan.next_time(cron, timezone)
        say(f"Schedule: {cron} ({timezone}), next at {due:%Y-%m-%d %H:%M}")
        if server.log and not server.has_password:
            warn(
                "Every user of this machine can read and start runs. To ask for a password, set "
                "PREFECT_SERVER_API_AUTH_STRING to user:password."
            )
        say(f"Prefect UI: {server.ui}", "bold", wrap=False)

    def abort(error: Exception) -> None:
        print_error(error)
        os._exit(1)

    say("Setting up Prefect. Ctrl-C stops it.", "dim", stderr=True)
    _serve.serve(
        plan, schedule, port=port, health_port=health_port, ready=ready, warn=warn, abort=abort
    )
