"""Post-selection inference for mediation of survival through DNA methylation."""

from importlib import import_module
from typing import TYPE_CHECKING

from omicsmed._errors import AnalysisWarning, InputError

if TYPE_CHECKING:
    from omicsmed._api import bonferroni_one_step, mediate, one_step, stabilized_one_step
    from omicsmed.stats.results import MediationResult, OneStepResult

__version__ = "0.1.0"
__all__ = [
    "AnalysisWarning",
    "InputError",
    "MediationResult",
    "OneStepResult",
    "bonferroni_one_step",
    "mediate",
    "one_step",
    "stabilized_one_step",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `omicsmed --help` does not wait for NumPy and Numba.
    if name in __all__:
        return getattr(import_module("omicsmed._api"), name)
    raise AttributeError(f"module 'omicsmed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
