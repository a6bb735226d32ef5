"""Numbers that an operator sets in the environment."""

import os

from omicsmed._errors import InputError


def whole_number(variable: str, default: int) -> int:
    """The variable's value, or `default` if it is unset or empty."""
    text = os.environ.get(variable, "").strip() or str(default)
    if not text.isdecimal():
        raise InputError(f"{variable} must be a whole number, such as {default}, not {text!r}.")
    return int(text)
