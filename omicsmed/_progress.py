"""How a step says what it is doing."""

from collections.abc import Callable

# Called with a stage's description and the fraction done, or None if that is unknown.
Progress = Callable[[str, float | None], None]


def silent(stage: str, fraction: float | None) -> None:
    """Report nothing."""
