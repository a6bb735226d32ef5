"""What happened to each sample, and reading an outcome that is not censored."""

from dataclasses import dataclass

from omicsmed._messages import setting
from omicsmed.cohort.columns import ClinicalColumn
from omicsmed.cohort.endpoint import Endpoint
from omicsmed.cohort.events import CASE, read_two_values
from omicsmed.cohort.joined import Joined
from omicsmed.cohort.variable import LeftOut, Variable, or_absent


@dataclass(frozen=True)
class OutcomeVariables:
    """Each sample's time and event, or its uncensored outcome."""

    variables: dict[str, Variable]
    """Under "time" and "event", or under "outcome"."""
    described: dict[str, str]
    """Where each of those came from."""
    columns: list[tuple[str, ClinicalColumn]]
    """Every column that was read, after its role."""
    endpoint: Endpoint | None = None
    unit: str | None = None
    event_label: str | None = None
    """What counted as the event, as a message."""

    @property
    def case(self) -> str | None:
        """The label of the cases, if the outcome is uncensored and has two values."""
        coding = self.variables["outcome"].coding if self.endpoint is None else None
        return coding.yes_label if coding else None


def read_uncensored(joined: Joined, given: str) -> OutcomeVariables:
    """Read COLUMN or COLUMN=VALUE as a measurement, or as cases and controls."""
    column, named = joined.require_with_value(given, "outcome")
    if named is None and len({cell.number for cell in column.agreed} - {None}) > 2:
        case = setting("outcome", f"{column.name}=VALUE")
        numbers = column.numbers("outcome", f"Correct or empty it, or name the case, as {case}.")
        notes = [
            f"{column.name} is used as a measurement; {case} would compare cases and controls."
        ]
        values = or_absent(numbers, LeftOut(CASE.absent, column.name))
        variable = Variable(column.name, column, values, notes if column.has_few_values else [])
    else:
        variable = read_two_values(column, named, CASE)
    return OutcomeVariables(
        {"outcome": variable}, {"outcome": column.description}, [("outcome", column)]
    )
