"""An effect as a reader would say it, such as "45% shorter" or "108 days longer"."""

import math
from typing import NamedTuple, Self

from omicsmed.result.phrases import two_digits
from omicsmed.result.question import HUGE_LOG_RATIO, Question
from omicsmed.schemas.result import Interval


class Difference(NamedTuple):
    """The words for a signed effect. `str` joins them."""

    size: str
    unit: str
    direction: str

    @classmethod
    def of(cls, effect: float, question: Question) -> Self:
        """Put an effect in the units that a reader thinks in."""
        if question.scale == "log time":
            return cls._of_log_time(effect)
        if question.scale == "time":
            direction = "shorter" if effect < 0 else "longer"
            return cls(two_digits(abs(effect)), question.time_unit, direction)
        direction = "lower" if effect < 0 else "higher"
        if question.scale == "risk":
            return cls(two_digits(100 * abs(effect)), "percentage points", direction)
        return cls(two_digits(abs(effect)), "", direction)

    @classmethod
    def _of_log_time(cls, effect: float) -> Self:
        if effect >= HUGE_LOG_RATIO:
            return cls("over 1,000 times", "", "as long")
        ratio = math.exp(effect)
        if ratio >= 2:
            return cls(f"{two_digits(ratio)} times", "", "as long")
        if ratio < 0.01:
            return cls("over 99%", "", "shorter")
        return cls(f"{two_digits(100 * abs(ratio - 1))}%", "", "shorter" if ratio < 1 else "longer")

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def interval_in_words(effect: Interval, question: Question) -> str:
    """Write an interval that follows its estimate: "35% to 53%", or "9% shorter to 20% longer"."""
    lower, upper = Difference.of(effect.lower, question), Difference.of(effect.upper, question)
    if lower.direction != upper.direction:
        return f"{lower.size} {lower.direction} to {upper.size} {upper.direction}"
    nearer, farther = (upper, lower) if effect.estimate < 0 else (lower, upper)
    return f"{nearer.size.removesuffix(' times')} to {farther.size}"
