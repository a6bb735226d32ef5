"""Reading an event column: 0 and 1, words, or both as in "1:DECEASED"."""

import re

from omicsmed._errors import InputError
from omicsmed.cohort.join import Column
from omicsmed.cohort.labels import counted, label_key, listed, number_label, words
from omicsmed.io.text.table import parse_number

# Answers to the question that the column's name asks.
ANSWERS = dict.fromkeys(("1", "yes", "y", "true", "t"), True) | dict.fromkeys(
    ("0", "no", "n", "false", "f"), False
)
# Words that say what happened, whatever the column is called.
_STATES = dict.fromkeys(
    (
        *("dead", "deceased", "died", "death", "event"),
        *("progression", "progressed", "recurred", "recurrence", "relapse", "relapsed"),
        "recurred/progressed",
    ),
    True,
) | dict.fromkeys(
    (
        *("alive", "living", "censored", "censor", "no event", "lost to follow-up"),
        *("diseasefree", "disease free", "disease-free", "progressionfree"),
    ),
    False,
)
_CODED = re.compile(r"([01]) ?[:=] ?(.+)")
_ASKS_THE_OPPOSITE = re.compile(r"cens(or(ed|ing)?)?|cnsr|alive|living|surviv(ed|or)")


def read_event(text: str) -> bool | None:
    """Return whether `text` says that the event happened, or None if it does not say."""
    key = label_key(text)
    if coded := _CODED.fullmatch(key):
        happened = coded[1] == "1"
        return happened if _STATES.get(coded[2], happened) == happened else None
    return ANSWERS.get(key, _STATES.get(key))


def read_events(column: Column, value: str | None) -> tuple[list[bool | None], str]:
    """Return each sample's event, and a note of how the labels were read.

    With `value`, that label is the event and every other one is censored.
    """
    labels = column.labels()
    seen = [label for label in labels if label is not None]
    if value is None:
        meaning = _usual_meanings(column, seen)
    else:
        number = parse_number(value)
        key = label_key(value if number is None else number_label(number))
        meaning = {label: label_key(label) == key for label in seen}
        if not any(meaning.values()) or len(meaning) > 10:
            raise InputError(
                f"{column.files}: column {column.name!r} holds {counted(seen)}. Give --event a "
                f"column of a few labels and one of those labels; {value!r} was given."
            )
    events, censored = (
        listed(sorted(label for label in meaning if meaning[label] is side)) or "no value"
        for side in (True, False)
    )
    note = f"In {column.name}, {events} is the event and {censored} is censored."
    return [None if label is None else meaning[label] for label in labels], note


def _usual_meanings(column: Column, seen: list[str]) -> dict[str, bool]:
    remedy = f"Say which value is the event, as --event '{column.name}=VALUE'"
    for cell in column.agreed:
        if read_event(cell.text) is None:
            raise InputError(
                f"{cell.place}: {cell.text!r} in the event column {column.name!r} is not 0, 1 or "
                f"a word such as dead or alive. The column holds {counted(seen)}. {remedy} (all "
                "others then count as censored), or correct the cell."
            )
    name = words(column.own_name)
    opposite = any(map(_ASKS_THE_OPPOSITE.fullmatch, name))
    legend = re.search(r"\b0 (dead|death|died|deceased|event)\b", " ".join(name))
    if (opposite or legend) and any(label_key(label) in ANSWERS for label in seen):
        raise InputError(
            f"{column.files}: in a column called {column.name!r}, 1 or yes may mean the event or "
            f"its absence. It holds {counted(seen)}. {remedy}."
        )
    return {label: bool(read_event(label)) for label in seen}
