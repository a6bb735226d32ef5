"""Reading a column of two values: who had the event, or who is a case."""

import re
from collections.abc import Callable
from typing import NamedTuple

from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.cohort.join import Column
from omicsmed.cohort.labels import in_order, label_key, typed_values
from omicsmed.cohort.variable import Groups, LeftOut, Variable
from omicsmed.io.text.cells import parse_number

# Answers to the question that the column's name asks.
ANSWERS = dict.fromkeys(("1", "yes", "y", "true", "t"), True) | dict.fromkeys(
    ("0", "no", "n", "false", "f"), False
)
DEAD = dict.fromkeys(("dead", "deceased", "died", "death"), True) | dict.fromkeys(
    ("alive", "living"), False
)
# Words that say what happened, whatever the column is called.
_STATES = {
    **DEAD,
    **dict.fromkeys(("event", "progression", "progressed", "recurred/progressed"), True),
    **dict.fromkeys(("recurred", "recurrence", "relapse", "relapsed"), True),
    **dict.fromkeys(("censored", "censor", "no event", "lost to follow-up"), False),
    **dict.fromkeys(("diseasefree", "disease free", "disease-free", "progressionfree"), False),
}
_CASES = {
    **_STATES,
    **dict.fromkeys(("case", "affected", "positive", "present", "disease", "patient"), True),
    **dict.fromkeys(("control", "unaffected", "negative", "absent", "healthy", "normal"), False),
}
_CODED = re.compile(r"([01]) ?[:=] ?(.+)")
_MOST_LABELS = 10


def read_event(text: str, states: dict[str, bool] = _STATES) -> bool | None:
    """Return whether `text` says that the event happened, or None if it does not say."""
    key = label_key(text)
    if coded := _CODED.fullmatch(key):
        happened = coded[1] == "1"
        return happened if states.get(coded[2], happened) == happened else None
    return ANSWERS.get(key, states.get(key))


class Dichotomy(NamedTuple):
    """What a column of two values answers, and the words for it."""

    role: str
    """The name of the setting."""
    yes: str
    no: str
    examples: str
    absent: str
    read: Callable[[str], bool | None]

    def remedy(self, column: Column) -> str:
        """How to settle which value is which."""
        return f"Say which value is {self.yes}, as {setting(self.role, f'{column.name}=VALUE')}"


EVENT = Dichotomy("event", "the event", "censored", "dead or alive", "no event status", read_event)
CASE = Dichotomy(
    "outcome", "the case", "a control", "case or control", "no outcome",
    lambda text: read_event(text, _CASES),
)  # fmt: skip


def read_two_values(column: Column, named: str | None, dichotomy: Dichotomy) -> Variable:
    """Read the labels by their usual meaning, or take those `named` against all the others."""
    labels = column.labels()
    levels = in_order(column.tally.counts)
    yes = _usual(column, dichotomy) if named is None else _named(column, named, dichotomy)
    no = [label for label in levels if label not in yes]
    tally = column.tally.allowing(() if named is None else yes)
    groups = Groups(yes, no, tally, [] if named is None else no, dichotomy.no)
    note = (
        f"In {column.name}, {tally.listed(yes)} is {dichotomy.yes} and "
        f"{tally.listed(no)} is {dichotomy.no}."
    )
    absent = LeftOut(dichotomy.absent, column.name)
    values = [absent if label is None else label in yes for label in labels]
    return Variable(column.name, column, values, [note], groups=groups)


def _named(column: Column, named: str, dichotomy: Dichotomy) -> list[str]:
    levels = {label_key(label): label for label in column.tally.counts}
    typed = typed_values([named], levels)
    yes = in_order(levels[key] for key in typed if key in levels)
    # A code that no sample has is harmless among others, but such a word is likely misspelt.
    misspelt = any(key not in levels and parse_number(key) is None for key in typed)
    if not yes or misspelt or len(levels) > _MOST_LABELS:
        raise InputError(
            f"{column.files}: column {column.name!r} holds {column.tally.counted()}. Give "
            f"{setting(dichotomy.role)} a column of a few labels and one or more of those labels; "
            f"{named!r} was given."
        )
    return yes


def _usual(column: Column, dichotomy: Dichotomy) -> list[str]:
    meaning = {label: dichotomy.read(label) for label in column.tally.counts}
    unread = {label_key(label) for label in meaning if meaning[label] is None}
    if stray := next((cell for cell in column.agreed if cell.key in unread), None):
        raise InputError(
            f"{stray.place}: {stray.quoted} in the {dichotomy.role} column {column.name!r} is not "
            f"0, 1 or a word such as {dichotomy.examples}. The column holds "
            f"{column.tally.counted()}. {dichotomy.remedy(column)} (any other then counts as "
            f"{dichotomy.no}), or correct the cell."
        )
    return in_order(label for label in meaning if meaning[label])
