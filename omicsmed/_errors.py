"""The exception and the warning that are about the input, not the program."""

from collections.abc import Iterable
from difflib import get_close_matches

from omicsmed._messages import shown


class InputError(ValueError):
    """A file, setting or array cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: str = "") -> None:
        super().__init__(shown(message))
        # With its marks, for an interface that names settings its own way or wraps the message.
        self.message = message


class AnalysisWarning(UserWarning):
    """A reason for caution about a result. Each is also in the result's `warnings`."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the known names close to `name`, or "" if none is."""
    wanted = name.casefold()
    folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(wanted, folded, n=3)
    close += [key for key in folded if len(wanted) > 2 and wanted in key and key not in close]
    if not close:
        return ""
    return f" Did you mean {' or '.join(repr(folded[key]) for key in close[:4])}?"
