"""Post-selection inference for mediation of survival through DNA methylation."""

from omicsmed._errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
