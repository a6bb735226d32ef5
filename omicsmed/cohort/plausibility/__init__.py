"""Checks that the columns mean what they are taken to mean.

A rule is a function of a `Reading`. It yields warnings, or raises an `InputError` if no analysis of
the columns could be right. To add one, write it beside its kin and list it here.
"""

from collections.abc import Callable, Iterable, Sequence

from omicsmed.cohort.plausibility import direction, times, values
from omicsmed.cohort.plausibility.reading import Reading

__all__ = ["OF_THE_OUTCOME", "OF_THE_VARIABLES", "Reading", "apply"]

Rule = Callable[[Reading], Iterable[str] | None]

# Applied to every eligible sample, before the cohort's size is judged: they may explain it.
OF_THE_OUTCOME: Sequence[Rule] = (
    direction.upside_down,
    times.dates_as_durations,
    times.thousands_points,
    times.last_visit_as_death,
    times.missing_for_one_outcome,
    times.mixed_units,
    times.wrong_unit,
    times.age_as_time,
    times.under_another_name,
    times.censored_as_uncensored,
)
# Applied to the samples that are analysed.
OF_THE_VARIABLES: Sequence[Rule] = (
    values.copy_of_the_outcome,
    values.endpoint_as_covariate,
    values.rounded_chips,
    values.codes_as_quantities,
    values.missing_codes_as_numbers,
    values.no_answer_as_a_group,
    values.no_answer_as_a_level,
    values.spelled_two_ways,
    values.pooled_units,
)


def apply(rules: Sequence[Rule], reading: Reading) -> list[str]:
    """Return the rules' warnings."""
    return [warning for rule in rules for warning in rule(reading) or ()]
