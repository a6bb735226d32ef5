"""When two names or labels are the same, and how they are listed in messages."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_MOST_LISTED = 12


def name_key(name: str) -> str:
    """`OS.time`, `OS time` and `os_time` are one name. `_OS` and `OS` are two."""
    return re.sub(r"[\s._/-]+", "_", name.strip().casefold())


def words(name: str) -> list[str]:
    """Split a column name at punctuation and at changes from lower to upper case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def label_key(label: str) -> str:
    """Labels that differ only in letter case or width, spacing or a full stop are one label."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"(?<=[^\W\d])\.$", "", re.sub(r" ?, ?", ",", text))


def number_label(number: float) -> str:
    """Spell a number one way, so that 2, 2.0 and 02 are one label."""
    return repr(number + 0.0).removesuffix(".0")


def listed(items: Iterable[str]) -> str:
    """Quote the first few items."""
    return _shortened([repr(item) for item in items])


def counted(labels: Iterable[str]) -> str:
    """List the most frequent labels with their counts."""
    counts = sorted(Counter(labels).items(), key=lambda item: (-item[1], item[0]))
    return _shortened([f"{label!r} ({count:,})" for label, count in counts]) or "none"


def plural(count: int, noun: str) -> str:
    """Return "1 sample" or "2 samples"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shortened(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
