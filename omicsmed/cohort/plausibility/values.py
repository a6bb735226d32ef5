"""Whether each variable's numbers are quantities and its labels are distinct answers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed._messages import setting
from omicsmed.cohort import names
from omicsmed.cohort.events import read_event
from omicsmed.cohort.labels import label_key, number_label, plural, words
from omicsmed.cohort.plausibility.codes import is_no_answer, missing_codes, twins
from omicsmed.cohort.plausibility.reading import Reading
from omicsmed.cohort.tally import RARE, Tally
from omicsmed.cohort.units import unit_jump
from omicsmed.cohort.variable import Variable
from omicsmed.io.text.cells import parse_number

_CHIP = re.compile(r"sentrix|chip|slide|barcode")
_OF_COHORTS = re.compile(r"(study|cohort|data ?set|series|cent(er|re)|source)( id| name)?")
_OF_STATUS = re.compile(r"status|vital|death|dead|event|outcome|surviv")
_EMPTY_THEM = "empty those cells"


def copy_of_the_outcome(reading: Reading) -> Iterator[str]:
    """A covariate or the exposure is the time in another unit, or the event in other words."""
    # A measurement's own baseline, or a near-perfect marker of a disease, is a fair covariate.
    is_strict = reading.outcome.endpoint is None
    for variable in (*reading.covariates, reading.exposure.variable):
        values = np.array([variable.values[at] for at in reading.chosen], dtype=object)
        codes, levels = pd.factorize(values, sort=True)
        is_exposure = variable is reading.exposure.variable
        kind, name = ("exposure", "exposure") if is_exposure else ("covariate", "covariates")
        for role, of in reading.outcome.variables.items():
            is_quantity = reading.is_quantity(of)
            alike = _orders_alike if is_quantity else _divides_alike
            if not alike(codes, reading.numbers(of), is_strict):
                continue
            remedy = f"which leaves little to explain. Take it out of {setting(name)}."
            if is_quantity or len(levels) == 2 or _OF_STATUS.search(words(variable.name)):
                raise InputError(
                    f"{variable.where}the {kind} {variable.name!r} seems to be a copy of the "
                    f"{role} {of.name!r}, or to be made from it, {remedy}"
                )
            yield f"The {kind} {variable.name} all but determines the {role} {of.name}, {remedy}"


def _orders_alike(codes: NDArray[np.intp], numbers: NDArray[np.float64], is_strict: bool) -> bool:
    counts = np.bincount(codes)
    if len(codes) - counts.max() < 2 * RARE:
        return False
    changes = np.count_nonzero(np.diff(codes[np.lexsort((codes, numbers))]))
    if len(counts) <= len(codes) / 2 and changes < len(counts):
        return True
    ranks = pd.DataFrame({"own": codes, "theirs": numbers}).rank().to_numpy()
    return bool(np.corrcoef(ranks.T)[0, 1] > (0.9995 if is_strict else 0.99))


def _divides_alike(codes: NDArray[np.intp], events: NDArray[np.float64], is_strict: bool) -> bool:
    table = np.array([np.bincount(codes, events == side) for side in (0, 1)])
    allowed = 0 if is_strict else table.sum(axis=1).min() / 10
    few = table.shape[1] <= min(10, len(codes) / 10)
    return bool(few and table.sum(axis=1).min() and table.min(axis=0).sum() <= allowed)


def endpoint_as_covariate(reading: Reading) -> Iterator[str]:
    """A covariate is named as the time or the event of an endpoint."""
    for variable in reading.covariates if reading.outcome.endpoint else ():
        if variable.column and names.endpoint_of(variable.column.plain):
            yield (
                f"The covariate {variable.name} seems to be an outcome itself. Adjusting for what "
                f"happened during follow-up biases the effects: take it out of "
                f"{setting('covariates')}."
            )


def rounded_chips(reading: Reading) -> None:
    """A spreadsheet shows a chip's twelve digits as 2.099E+11, and saves them so."""
    for variable in reading.covariates:
        if (column := variable.column) and _CHIP.search(column.plain):
            numbers = [cell.number or 0 for cell in column.agreed]
            if all(number > 1e9 and number % 10_000 == 0 for number in numbers):
                raise InputError(
                    f"{column.files}: a spreadsheet has rounded the chip numbers in "
                    f"{column.name!r}, so different chips look alike. Take the column from the "
                    "original file again, and keep it as text."
                )


def codes_as_quantities(reading: Reading) -> Iterator[str]:
    """The number of a chip, a plate or a centre is a label."""
    for variable in (reading.exposure.variable, *reading.covariates):
        if not reading.is_quantity(variable) or not variable.column:
            continue
        distinct = np.unique(reading.numbers(variable))
        long = distinct[0] >= 1e8 and len(distinct) <= len(reading.chosen) / 2
        named = names.OF_CODES.fullmatch(variable.column.plain)
        if len(distinct) > 2 and not np.any(distinct % 1) and (long or named):
            remedy = f"Name it in {setting('categorical')} too."
            if variable is reading.exposure.variable:
                remedy = f"Name its groups in {setting('exposed')} instead."
            yield f"{variable.name} seems to hold codes, but is fitted as a quantity. {remedy}"


def missing_codes_as_numbers(reading: Reading) -> Iterator[str]:
    """A time, a measurement or what a threshold splits has a value such as -9 or 999."""
    found = reading.outcome.endpoint
    for variable in reading.variables:
        groups, column = variable.groups, variable.column
        if groups and column and variable is reading.exposure.variable and not groups.rest:
            cells = column.cells()
            placed = [
                cell for at in reading.chosen if (cell := cells[at]) and cell.number is not None
            ]
            counts = Counter(cell.text for cell in placed if cell.text not in groups.tally.typed)
        elif reading.is_quantity(variable) and not (found and found.start and column is found.time):
            counts = Counter(map(number_label, reading.numbers(variable)))
        else:
            continue
        tally = Tally(counts, ())
        for code in missing_codes(counts):
            yield (
                f"{variable.name} is {tally.mark(code, 'a value such as -9 or 999')} for "
                f"{plural(counts[code], 'sample')}, unlike its other values. If that is a code for "
                f"a missing value, {_EMPTY_THEM}."
            )


def no_answer_as_a_group(reading: Reading) -> Iterator[str]:
    """A value that fell to the unexposed or the censored by default may mean "not known"."""
    for variable in reading.variables:
        if not (groups := variable.groups) or not groups.rest or not variable.column:
            continue
        counts = groups.tally.counts
        numbers = Counter({one: counts[one] for one in counts if parse_number(one) is not None})
        doubtful = set(filter(is_no_answer, groups.rest))
        if len(groups.rest) > 1:
            doubtful.update(missing_codes(numbers, of_categories=True))
            named_numbers = {label in numbers for label in groups.tally.typed}
            doubtful.update(
                label
                for label in groups.rest
                if named_numbers == {label not in numbers} and read_event(label) is None
            )
            doubtful.update(["7"] if variable.column.plain == names.SMOKING_CODES else [])
        if labels := [label for label in groups.rest if label in doubtful]:
            remedy = _EMPTY_THEM
            if variable is reading.exposure.variable:
                remedy = f"list the group's values in {setting(groups.rest_are)}"
            yield (
                f"{groups.tally.listed(labels)} in {variable.name} counts as {groups.rest_are} but "
                f"may mean that the value is not known. To leave those samples out, {remedy}."
            )


def no_answer_as_a_level(reading: Reading) -> Iterator[str]:
    """A level of a category may mean "not known"."""
    for variable in reading.covariates:
        tally = reading.levels(variable)
        numbers = Counter(
            {one: n for one, n in tally.counts.items() if parse_number(one) is not None}
        )
        # Among words a number is odd. Among numbers, plates 1, 2 and 9 are not.
        among_words = 0 < len(numbers) < len(tally.counts) / 2
        odd = [one for one in numbers if among_words and re.fullmatch(r"-\d+|9+8?|77+|88+", one)]
        odd += missing_codes(numbers) + list(filter(is_no_answer, tally.counts))
        if odd and len(tally.counts) > 2:
            yield (
                f"{tally.listed(sorted(set(odd)))} in {variable.name} is a level of its own but "
                f"may mean that the value is not known. To leave those samples out, {_EMPTY_THEM}."
            )


def spelled_two_ways(reading: Reading) -> Iterator[str]:
    """One answer is two levels, or falls into both groups, as after pooling two cohorts."""
    for variable in reading.variables:
        groups = variable.groups
        tally = groups.tally if groups else reading.levels(variable)
        alike = twins(tally.counts)
        if groups:
            alike = [one for one in alike if 0 < len(set(one) & set(groups.rest)) < len(one)]
        else:
            numbers = [label for label in tally.counts if parse_number(label) is not None]
            if not alike and len(numbers) == 2 and len(tally.counts) == 4:
                alike = [sorted(tally.counts)]
        if alike:
            yield (
                f"{variable.name} seems to spell one value in several ways, which are taken as "
                f"different: {'; '.join(map(tally.counted, alike))}. Spell each value one way."
            )


def pooled_units(reading: Reading) -> Iterator[str]:
    """Times or ages from one table, matrix or cohort are many times those from another."""
    found = reading.outcome.endpoint
    ages = [
        one for one in reading.covariates if one.column and names.AGE.fullmatch(one.column.plain)
    ]
    for variable in [
        *([reading.outcome.variables["time"]] if found and not found.start else []),
        *ages,
    ]:
        for parts in _parts(reading, variable):
            chosen = [parts[at] for at in reading.chosen]
            if warning := unit_jump(variable.name, reading.numbers(variable), chosen):
                yield warning
                break


def _parts(reading: Reading, variable: Variable) -> Iterator[Sequence[str]]:
    """The ways in which the samples are pooled, each as a name for every sample."""
    if variable.column and variable.column.parts[1:]:
        yield variable.column.tables
    if reading.origins:
        yield reading.origins
    for column in reading.joined.like(_OF_COHORTS):
        quoted = {label_key(one): column.tally.listed([one]) for one in column.tally.counts}
        keys = (cells[0].key if len(cells) == 1 else "" for cells in column.claims)
        yield [f"{column.name} {quoted[key]}" if key in quoted else "" for key in keys]
