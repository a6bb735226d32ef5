"""The commented study file that `omicsmed init` writes."""

import json
from itertools import groupby

from omicsmed.schemas.settings import SETTINGS

_HEAD = """\
# An omicsmed study. Try it with `omicsmed check FILE`, then `omicsmed run FILE`.
# Flags override these settings. Paths are relative to this file, and a URL or a Xena dataset id
# works wherever a file is named. A setting behind "#" is optional, and shows its default if it
# has one.
"""
# Optional, but nearly every study needs them.
_USUAL = ("clinical", "exposed", "unexposed", "covariates")


def template() -> str:
    """Every setting under its help."""
    lines = [_HEAD]
    for group, settings in groupby(SETTINGS.values(), lambda one: one.group):
        lines.append(f"## {group.__doc__}\n")
        for one in settings:
            value = one.default if one.about.example is None else one.about.example
            mark = "" if one.default is ... or one.name in _USUAL else "# "
            choices = f" One of: {', '.join(one.choices)}." if len(one.choices) > 1 else ""
            lines.append(f"#: {one.about.help}{choices}\n{mark}{one.name} = {_as_toml(value)}\n")
    return "\n".join(lines)


def _as_toml(value: object) -> str:
    """Write a value. But for a table, TOML spells it as JSON does."""
    if isinstance(value, dict):
        entries = (f"{json.dumps(name)} = {json.dumps(text)}" for name, text in value.items())
        return f"{{ {', '.join(entries)} }}"
    return json.dumps(value)
