"""Whether the event, or the case, is read upside down."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.cohort import names
from omicsmed.cohort.events import ANSWERS, CASE, DEAD, EVENT, read_event
from omicsmed.cohort.join import Column, Joined
from omicsmed.cohort.labels import label_key, plural
from omicsmed.cohort.plausibility.reading import Reading

# Names under which 1 or yes may well mean that nothing happened.
_NO_EVENT = re.compile(
    r"\b(cens([ou]r\w*)?|cnsr|zensiert|\w*alive|living|lives|lived|lebt|vivant|vivo)\b"
    r"|\bsurviv(ed|ors?|es|ing)\b|free$|^(no|not|without) "
    r"|\b0 (dead|death|died|deceased|event)\b"
)
_NO_CASE = re.compile(r"^(?!.*\bcase).*\b(controls?|healthy|normal|unaffected)\b")
# Here yes means that the patient survived, but 1 is used both ways.
_SURVIVAL = re.compile(r"(?!.*\b(event|death|dead|died|ind|indicator)\b).*\bsurv(ival)?\b.*")
_GOOD_EVENT = re.compile(r"discharg|recover|remission|respon|\bcure|\bheal|engraft|resol|clear")
_ONLY_FOR_THE_DEAD = re.compile(
    rf"{names.TO_DEATH.pattern}|{names.DEATH_DATE.pattern}"
    r"|\w+ (to|of|at|until) death( \w+)?|death (year|age|cause|time|days?|months?)"
)
_SAYS_WHO_DIED = re.compile(r"(.* )?(status|vital|death|dead|died|deceased)")
_ASKS_WHO_DIED = re.compile(r"(is )?(death|dead|died|deceased)")
_FEWEST = 5


def upside_down(reading: Reading) -> Iterator[str]:
    """Stop and ask if the column's name or another column speaks against the usual reading."""
    question = EVENT if reading.outcome.endpoint else CASE
    variable = reading.outcome.variables[question.role]
    if not (groups := variable.groups) or not (column := variable.column):
        return
    yes = groups.tally.listed(groups.yes)
    taken = f"{yes} in {column.name!r} is taken as {question.yes}"
    if groups.tally.typed and question is EVENT:
        meant = {DEAD.get(label_key(label)) for label in groups.yes}
        if meant == {False}:
            yield f"{taken}, so the dead count as censored. Name the value of those who died."
    keys = {label_key(label) for label in column.tally.counts}
    if not keys & ANSWERS.keys() and (keys & DEAD.keys() or not groups.tally.typed):
        return
    of_death = names.endpoint_of(column.plain) or _SURVIVAL.fullmatch(column.plain)
    confirmed = False
    if (question is EVENT or of_death) and not _GOOD_EVENT.search(column.plain):
        for witness, dead in _witnesses(reading.joined, column):
            of_dead, of_others = (variable.numbers[dead == side] for side in (1, 0))
            of_dead, of_others = of_dead[~np.isnan(of_dead)], of_others[~np.isnan(of_others)]
            if min(len(of_dead), len(of_others)) < _FEWEST:
                continue
            confirmed |= of_dead.mean() > 0.8 and of_others.mean() < 0.5
            if of_dead.mean() < 0.2 and of_others.mean() > 0.5:
                against = (
                    f"{taken}, but {witness.name!r} contradicts that: {int(sum(of_dead == 0)):,} "
                    f"of the {plural(len(of_dead), 'sample')} that it gives as dead would be "
                    f"{question.no}."
                )
                if not groups.tally.typed:
                    raise InputError(f"{column.files}: {against} {question.remedy(column)}.")
                if question is EVENT:
                    yield f"{against} Check which value is {question.yes}."
                return
    if groups.tally.typed or confirmed:
        return
    opposite = _NO_EVENT.search(column.plain) or (
        question is CASE and _NO_CASE.search(column.plain)
    )
    survival = _SURVIVAL.fullmatch(column.plain)
    # By custom, 1 or true under "overall survival" or "survival status" is a death.
    unusual = survival and not names.endpoint_of(column.plain) and "status" not in column.plain
    if opposite or (survival and keys & {"yes", "y"}) or (unusual and keys & {"true", "t"}):
        raise InputError(
            f"{column.files}: in a column called {column.name!r}, 1 or yes may mean "
            f"{question.yes} or its absence. It holds {column.tally.counted()}. "
            f"{question.remedy(column)}."
        )
    if unusual:
        yield f"{taken}, but may mean that the patient survived. {question.remedy(column)}."


def _witnesses(joined: Joined, event: Column) -> Iterator[tuple[Column, NDArray[np.float64]]]:
    """Other columns that leave no doubt who died, each as 1 for dead, 0 for not, or NaN."""
    for column in joined.like(_ONLY_FOR_THE_DEAD):
        # 0 and negative codes stand for the living in some tables.
        filled = [any(c.number is None or c.number > 0 for c in cells) for cells in column.claims]
        if column.name != event.name:
            yield column, np.array(filled, float)
    for column in joined.like(_SAYS_WHO_DIED):
        if column.name != event.name:
            asks = _ASKS_WHO_DIED.fullmatch(column.plain)
            says = {
                key: read_event(key, DEAD) if asks or key not in ANSWERS else None
                for key in map(label_key, column.tally.counts)
            }
            each = (says.get(cells[0].key) if len(cells) == 1 else None for cells in column.claims)
            yield column, np.array(list(each), float)
