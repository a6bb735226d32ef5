"""`omicsmed cache`."""

import math
import re
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from omicsmed._errors import InputError
from omicsmed.cli.options import with_settings

if TYPE_CHECKING:
    from omicsmed.io.cache.entries import CacheEntry

_HOURS = {"h": 1, "d": 24, "w": 7 * 24}
_BYTES = {
    "b": 1,
    **{f"{p}{end}": 1000**n for n, p in enumerate("kmgt", 1) for end in ("", "b")},
    **{f"{p}ib": 1024**n for n, p in enumerate("kmgt", 1)},
}
_HEADER = ("kind", "entry", "last used", "state", "size")


@with_settings(["cache_dir"])
def cache(
    prune: Annotated[
        bool, Option("--prune", help="Delete by --older-than, --max-size or both.")
    ] = False,
    older_than: Annotated[
        str | None, Option(metavar="AGE", help="What was not used for this long: 12h, 90d or 8w.")
    ] = None,
    max_size: Annotated[
        str | None,
        Option(metavar="SIZE", help="The least recently used, until the rest fits: 500MB or 50GB."),
    ] = None,
    *,
    settings: dict[str, Any],
) -> None:
    """List the cache's stores, annotations, downloads and work folders, or prune them.

    Without --prune, --older-than and --max-size show what would go. What a run is using stays.
    """
    from rich.filesize import decimal

    from omicsmed.cli.terminal import print_table, say
    from omicsmed.io.cache import entries as contents
    from omicsmed.io.cache.files import cache_folder

    folder = cache_folder(settings.get("cache_dir")).expanduser()
    hours = _amount("--older-than", older_than, _HOURS, "12h, 90d or 8w")
    size = _amount("--max-size", max_size, _BYTES, "500MB or 50GB")

    def show(rows: "list[tuple[CacheEntry, str]]") -> None:
        cells = [
            (e.kind, _name(e), f"{e.last_used:%Y-%m-%d %H:%M}", state, decimal(e.size))
            for e, state in rows
        ]
        if cells:
            print_table(_HEADER, cells, text_columns=4)

    if hours is None and size is None:
        if prune:
            raise InputError("Say what to prune: give --older-than, --max-size or both.")
        show([(entry, "in use" if entry.is_in_use() else "") for entry in contents.entries(folder)])
    else:
        age = None if hours is None else timedelta(hours=hours)
        outcomes = contents.prune(folder, older_than=age, max_size=size, dry_run=not prune)
        gone = "deleted" if prune else "would go"
        show([(o.entry, f"kept: {o.kept_because}" if o.kept_because else gone) for o in outcomes])
        freed = decimal(sum(one.entry.size for one in outcomes if not one.kept_because))
        say(f"Freed {freed}." if prune else f"--prune would free {freed}.")
    total = sum(entry.size for entry in contents.entries(folder))
    say(f"{folder} holds {decimal(total)}.", wrap=False)


def _name(entry: "CacheEntry") -> str:
    return entry.contents or entry.path.name[:16]


def _amount(flag: str, text: str | None, units: dict[str, int], examples: str) -> int | None:
    if text is None:
        return None
    if text == "0":
        return 0
    found = re.fullmatch(r"(\d{1,5}(?:\.\d+)?) ?([a-z]+)", text.strip().lower())
    if not found or found[2] not in units:
        raise InputError(f"{flag} cannot be {text!r}. Give a number and a unit, as {examples}.")
    return math.ceil(float(found[1]) * units[found[2]])
