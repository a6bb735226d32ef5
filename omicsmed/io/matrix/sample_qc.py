"""What is recorded of each sample's values, so that failed arrays show without a second pass."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float32]


@dataclass(frozen=True)
class SampleQc:
    """One entry a sample, in the matrix's order."""

    present: NDArray[np.int64]
    """How many values it has."""
    missing_share: NDArray[np.float64]
    """The share that it lacks of the CpGs that at least half of the samples have."""
    low: Values
    high: Values
    """Its extremes, or NaN if it has no value."""
