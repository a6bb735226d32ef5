"""Showing text that came from a user's file."""

import re

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out control characters, which could move a terminal's cursor or reorder a line."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
