"""Reading a column of two values: who had the event, or who is a case."""

from typing import NamedTuple

from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.cohort.columns import ClinicalColumn
from omicsmed.cohort.event_words import Reader, read_case, read_death, read_event, read_legend
from omicsmed.cohort.labels import in_order, label_key, typed_values
from omicsmed.cohort.variable import BinaryCoding, LeftOut, Variable
from omicsmed.io.text.cells import parse_number

# A column of more labels is a measurement or free text, and not a status.
_MOST_LABELS = 10


class BinaryRole(NamedTuple):
    """What a column of two values is used as, and the words for it in messages."""

    role: str
    """The name of the setting."""
    yes: str
    no: str
    examples: str
    absent: str
    read: Reader

    def remedy(self, column: ClinicalColumn) -> str:
        """Say how to settle which value is which."""
        return f"Say which value is {self.yes}, as {setting(self.role, f'{column.name}=VALUE')}"


EVENT = BinaryRole("event", "the event", "censored", "dead or alive", "no event status", read_event)
DEATH = EVENT._replace(read=read_death)
CASE = BinaryRole("outcome", "the case", "a control", "case or control", "no outcome", read_case)


def read_two_values(column: ClinicalColumn, named: str | None, use: BinaryRole) -> Variable:
    """Read the labels by their meaning, or take those `named` against all the others."""
    labels = column.labels()
    yes = _by_meaning(column, use) if named is None else _named(column, named, use)
    no = [label for label in in_order(column.frequencies.counts) if label not in yes]
    if named is None:
        coding = BinaryCoding(yes, no, column.frequencies, [], use.no)
    else:
        coding = BinaryCoding(yes, no, column.frequencies.allowing(yes), no, use.no)
    listed = coding.frequencies.listed
    note = f"In {column.name}, {listed(yes)} is {use.yes} and {listed(no)} is {use.no}."
    absent = LeftOut(use.absent, column.name)
    values = [absent if label is None else label in yes for label in labels]
    return Variable(column.name, column, values, [note], coding=coding)


def legend_of(column: ClinicalColumn, use: BinaryRole) -> dict[str, bool | None]:
    """Return what the header says of each label, or nothing if it tells none of them apart.

    Of two labels, it need explain only one.
    """
    legend = read_legend(column.own_name, use.read)
    meaning = {label: legend.get(label) for label in column.frequencies.counts}
    known = {label: happened for label, happened in meaning.items() if happened is not None}
    if len(known) == 1 and len(meaning) == 2:
        ((code, happened),) = known.items()
        return {label: happened == (label == code) for label in meaning}
    return meaning if known and len(set(meaning.values())) > 1 else {}


def _named(column: ClinicalColumn, named: str, use: BinaryRole) -> list[str]:
    levels = {label_key(label): label for label in column.frequencies.counts}
    typed = typed_values([named], levels)
    yes = in_order(levels[key] for key in typed if key in levels)
    # A code that no sample has is harmless among others, but such a word is likely misspelt.
    misspelt = any(key not in levels and parse_number(key) is None for key in typed)
    if not yes or misspelt or len(levels) > _MOST_LABELS:
        raise InputError(
            f"{column.files}: column {column.name!r} holds {column.frequencies.counted()}. Give "
            f"{setting(use.role)} a column of a few labels and one or more of those labels; "
            f"{named!r} was given."
        )
    return yes


def _by_meaning(column: ClinicalColumn, use: BinaryRole) -> list[str]:
    """Return the labels that mean yes, by the header's legend or else by their own words."""
    counts = column.frequencies.counts
    legend = legend_of(column, use)
    meaning = legend or {label: use.read(label) for label in counts}
    unread = {label_key(label) for label in meaning if meaning[label] is None}
    if stray := next((cell for cell in column.agreed if cell.key in unread), None):
        expected = "said by the header to be" if legend else "0, 1 or a word such as"
        several = "a list may be given; " if len(counts) > 2 else ""
        raise InputError(
            f"{stray.place}: {stray.quoted} in the {use.role} column {column.name!r} is not "
            f"{expected} {use.examples}. The column holds {column.frequencies.counted()}. "
            f"{use.remedy(column)} ({several}any other then counts as {use.no}), or correct the "
            "cell."
        )
    return in_order(label for label in meaning if meaning[label])
