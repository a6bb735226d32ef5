"""An MkDocs hook that makes the pages which follow from the README and from the code."""

import json
from itertools import groupby
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from typer.main import get_command
from typer.testing import CliRunner

from omicsmed.cli import app
from omicsmed.schemas.settings import SETTINGS


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.docs_dir).with_name("README.md").read_text("utf-8")
    pages = {
        "index.md": readme.replace("](docs/", "]("),
        "commands.md": _commands(),
        "settings.md": _settings(),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def _commands() -> str:
    lines = ["# Commands"]
    for name in get_command(app).commands:
        usage = CliRunner().invoke(app, [name, "--help"], catch_exceptions=False).stdout
        lines += [f"## omicsmed {name}", f"```text\n{usage}```"]
    return "\n\n".join(lines)


def _settings() -> str:
    lines = ["# Settings\n\nA setting has the same name in a study file and as a Python keyword."]
    for group, settings in groupby(SETTINGS.values(), lambda one: one.group):
        lines.append(f"\n## {group.__doc__}\n")
        for one in settings:
            default = "required" if one.default is ... else f"`{json.dumps(one.default)}`"
            default = "not set" if one.default in (None, [], {}) else default
            choices = f" One of: {', '.join(one.choices)}." if len(one.choices) > 1 else ""
            lines.append(f"- **`{one.name}`** (`{one.flag}`; {default}). {one.about.help}{choices}")
    return "\n".join(lines)
