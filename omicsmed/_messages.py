"""Notes and errors that know which setting they are about, and which part is private.

A message is a plain string in which `setting` and `private` have left marks, so messages combine
like any text. It is finished once, where it is shown: `shown` for the person who has the data,
`public` for anything that is handed on. The marks are Unicode noncharacters, which are reserved
for such internal use.
"""

import json
import re
from collections.abc import Callable

# Spells a setting from its name and its value, which is None if the message gives none.
Naming = Callable[[str, object], str]

_MARKS = re.compile("[\ufdd0-\ufdd4]")
_SETTING = re.compile("\ufdd0(\\w+)=([^\ufdd1]*)\ufdd1")
_PRIVATE = re.compile("\ufdd2([^\ufdd3]*)\ufdd3([^\ufdd4]*)\ufdd4")


def setting(name: str, value: str | float | bool | None = None) -> str:
    """Name a setting, such as "covariates", and optionally a value to give it."""
    return f"\ufdd0{name}={json.dumps(value)}\ufdd1"


def private(text: str, instead: str = "") -> str:
    """Mark sample ids or cells of a patient's row. What is handed on says `instead`."""
    hidden = _PRIVATE.sub(r"\1", text).translate(dict.fromkeys(range(0xFDD2, 0xFDD5)))
    return f"\ufdd2{hidden}\ufdd3{_MARKS.sub('', instead)}\ufdd4"


def as_keyword(name: str, value: object) -> str:
    """A setting as it is written in Python and in a study file."""
    if value is None:
        return f"`{name}`"
    spelled = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value
    return f"`{name}={spelled}`"


def shown(message: str, naming: Naming = as_keyword) -> str:
    """The whole message, for the person who has the data."""
    return _named(_PRIVATE.sub(r"\1", message), naming)


def public(message: str) -> str:
    """The message without its private parts, for reports, result.json and Prefect."""
    return _named(_PRIVATE.sub(r"\2", message), as_keyword)


def _named(message: str, naming: Naming) -> str:
    def spell(found: re.Match[str]) -> str:
        try:
            return naming(found[1], json.loads(found[2]))
        except ValueError:  # a user's text that happens to hold the marks
            return found[0]

    return _MARKS.sub("", _SETTING.sub(spell, message))
