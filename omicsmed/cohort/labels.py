"""When two names or labels are the same, and how they are listed in messages."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from omicsmed.io.text.cells import clean, parse_number

_MOST_LISTED = 12
# Each name of a wide table is tried against many patterns.
_NAMES_KEPT = 2**15


@lru_cache(_NAMES_KEPT)
def name_key(name: str) -> str:
    """`OS.time`, `OS time` and `os_time` are one name. `_OS` and `OS` are two."""
    return re.sub(r"[\s._/-]+", "_", name.strip().casefold())


@lru_cache(_NAMES_KEPT)
def words(name: str) -> str:
    """A name in lower case, with spaces for its punctuation and before its inner capitals."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def label_key(label: str) -> str:
    """Labels that differ only in letter case or width, spacing or a full stop are one label."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"(?<=[^\W\d])\.$", "", re.sub(r" ?, ?", ",", text))


def number_label(number: float) -> str:
    """Spell a number one way, so that 2, 2.0 and 02 are one label."""
    return repr(float(number) + 0.0).removesuffix(".0")


def typed_values(texts: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Return a setting's values by their keys, split at the commas that are in no known key."""
    values = {}
    for text in texts:
        pieces = text.split(",")
        while pieces:
            runs = (",".join(pieces[:stop]) for stop in range(len(pieces), 0, -1))
            run = next((run for run in runs if _typed_key(run) in known), pieces[0])
            del pieces[: run.count(",") + 1]
            if run.strip():
                values[_typed_key(run)] = run.strip()
    return values


def _typed_key(text: str) -> str:
    number = parse_number(text)
    return label_key(clean(text)) if number is None else number_label(number)


def in_order(labels: Iterable[str]) -> list[str]:
    """Sort labels, and numbers by their size."""
    return sorted(labels, key=lambda one: (parse_number(one) or 0, label_key(one)))


def listed(items: Iterable[str]) -> str:
    """Quote the first few items."""
    return shortened([repr(item) for item in items])


def shortened(items: list[str]) -> str:
    """Join the first few items, and count the rest."""
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def plural(count: int, noun: str) -> str:
    """Return "1 sample" or "2 samples"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
