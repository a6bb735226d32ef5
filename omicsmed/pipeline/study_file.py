"""Study files: reading them, and the ones that come with the package."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from omicsmed._errors import InputError, suggest
from omicsmed.io.hub.download import is_remote
from omicsmed.io.text.table import read_lines
from omicsmed.schemas.study import SINGULAR, Study

BUILT_IN = ("tcga-lung", "tcga-lung-paper")
FILE_SETTINGS = ("methylation", "clinical", "annotation", "exclude")
_PLURAL = {singular: plural for plural, singular in SINGULAR.items()}


def packaged(name: str) -> str:
    """The text of a built-in study, or of "template"."""
    return files("omicsmed.pipeline").joinpath("studies", f"{name}.toml").read_text("utf-8")


def load_study(source: str | Path | None, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study file or a built-in study, and lay `overrides` over its settings."""
    settings, overrides = {} if source is None else _read(str(source)), overrides or {}
    if "horizon_quantile" in overrides:
        if "horizon" in overrides:
            raise InputError("--horizon and --horizon-quantile both set the horizon. Give one.")
        settings.pop("horizon", None)
    if "endpoint" in overrides and overrides["endpoint"] != settings.get("endpoint"):
        # The file's columns are those of its own endpoint.
        settings.pop("time", None)
        settings.pop("event", None)
    return Study.checked({**settings, **overrides}, "" if source is None else str(source))


def _read(source: str) -> dict[str, Any]:
    path = Path(source)
    if source in BUILT_IN and not path.is_file():
        return {**tomllib.loads(packaged(source)), "out": f"{source}-results"}
    if not path.is_file():
        raise InputError(
            f"There is no study file {source}. Write one with `omicsmed init`, or name a built-in "
            f"study: {', '.join(BUILT_IN)}.{suggest(source, BUILT_IN)}"
        )
    try:
        written = tomllib.loads("\n".join([*read_lines(path), ""]))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write each setting as name = "value", and a '
            "Windows path in single quotes."
        ) from None
    settings: dict[str, Any] = {}
    for key, value in written.items():
        name = key.replace("-", "_")
        name = _PLURAL.get(name, name)
        if name in settings:
            raise InputError(f"{path} sets {name} twice, once as {key!r}. Keep one.")
        settings[name] = value
    settings = {"name": path.stem, "out": f"{path.stem}-results", **settings}
    for name in settings.keys() & {*FILE_SETTINGS, "out", "cache_dir"}:
        settings[name] = _beside(path.absolute().parent, settings[name])
    return settings


def _beside(folder: Path, value: object) -> object:
    """Resolve paths against the study file's folder. A local file wins over a dataset id."""
    if isinstance(value, list):
        return [_beside(folder, item) for item in value]
    if not isinstance(value, str):
        return value
    path = folder / Path(value).expanduser()
    return value if is_remote(value) and ("://" in value or not path.exists()) else str(path)
