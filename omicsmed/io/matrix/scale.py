"""Telling betas from M-values, shifted betas and things that are not methylation."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError

BETA, M_VALUE, SHIFTED = "beta", "M-value", "shifted beta"
# Batch correction leaves some betas a little outside 0 to 1.
OVERSHOOT = 0.25

_LARGEST_M = 60.0
_ROUNDING = 1e-6
_MOST_KEPT = 200_000
_ENOUGH_TO_JUDGE_A_SAMPLE = 50

Values = NDArray[np.float32]
Place = Callable[[int, int], str]


@dataclass(frozen=True)
class _Cell:
    value: float
    place: str

    def __str__(self) -> str:
        return f"{self.place} holds {self.value:g}"


class ScaleFinder:
    """Watches every value of a matrix go by, and then names its scale."""

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self._path = path
        self._low = _Cell(np.inf, "")
        self._high = _Cell(-np.inf, "")
        self._infinite: _Cell | None = None
        self._kept: list[Values] = []
        self._step = 1
        self._kept_count = 0

    def see(self, values: Values, place: Place) -> None:
        """Take in a block. `place` says where its cell at (row, column) stands in the file."""
        low, high = _extremes(values)
        if np.isinf(low) or np.isinf(high):
            infinite = np.isinf(values)
            self._infinite = self._infinite or _cell(values, infinite, place)
            values = np.where(infinite, np.float32("nan"), values)
            low, high = _extremes(values)
        if low < self._low.value:
            self._low = _cell(values, values == low, place)
        if high > self._high.value:
            self._high = _cell(values, values == high, place)
        # An even sample of bounded size. The odd step keeps it from following the columns.
        some = values.flat[:: self._step | 1]
        self._kept.append(some[~np.isnan(some)])
        self._kept_count += len(self._kept[-1])
        while self._kept_count > _MOST_KEPT:
            self._kept = [np.concatenate(self._kept)[::2]]
            self._kept_count = len(self._kept[0])
            self._step *= 2
        if max(-low, high) > _LARGEST_M:
            raise self._refusal()

    def scale(self) -> str:
        """Return the scale of all that was seen, or refuse it."""
        low, high = self._low.value, self._high.value
        if low > high:
            raise InputError(f"{self._path} holds no values, only gaps. Check how it was made.")
        some = self._some()
        outside = float(np.mean((some < 0) | (some > 1)))
        # A code for gaps, such as -1 or -9, is a whole number. Measurements are not.
        beyond = some[np.abs(some) > 1]
        measured = len(beyond) > 0.05 * len(some) and bool(np.any(beyond % 1))
        if low < 0 and outside > 0.25 and measured:
            return M_VALUE
        if self._infinite:
            raise InputError(
                f"{self._path}, {self._infinite}, which no beta can be. Write NA for a gap."
            )
        if low >= 0 and high <= 1:
            return BETA
        if max(-low, high) <= 0.5 + _ROUNDING and (outside > 0.1 or low < -OVERSHOOT):
            return SHIFTED
        if low >= -OVERSHOOT and high <= 1 + OVERSHOOT and outside <= 0.1:
            self.notes.append(
                f"Some betas in {self._path.name} lie outside 0 to 1, as after batch correction "
                f"({self._worst()}). They are used as they are."
            )
            return BETA
        raise self._refusal()

    def refuse_mixed(
        self, scale: str, low: Values, high: Values, counts: NDArray[np.int64], ids: list[str]
    ) -> None:
        """Given each sample's range and number of values, refuse betas among M-values."""
        narrow = (low >= -0.5) & (high <= 1) & (counts >= _ENOUGH_TO_JUDGE_A_SAMPLE)
        if scale == M_VALUE and narrow.any():
            at = int(np.argmax(narrow))
            raise InputError(
                f"{self._path} mixes scales: sample {ids[at]!r} runs from {low[at]:g} to "
                f"{high[at]:g} like betas, but {self._worst()}. Put all the samples on one scale."
            )

    def _some(self) -> Values:
        some = np.concatenate(self._kept)
        return some if len(some) else np.array([self._low.value, self._high.value], np.float32)

    def _worst(self) -> _Cell:
        return self._low if -self._low.value > self._high.value - 1 else self._high

    def _refusal(self) -> InputError:
        some = self._some()
        low, high = self._low.value, self._high.value
        if np.mean(some > 1) > 0.5 and np.median(some) > 100:
            cause = (
                "These look like signal intensities or counts. Turn them into betas first, with "
                "minfi or SeSAMe for example."
            )
        elif np.mean(some > 1) > 0.5 and low >= 0 and high <= 100:
            cause = "If these are percentages, divide them by 100."
        else:
            cause = "Mend the cell, write NA for gaps, and keep the whole matrix on one scale."
        return InputError(
            f"{self._path}, {self._worst()}. Values from {low:g} to {high:g} are not betas "
            f"(0 to 1), shifted betas (-0.5 to 0.5) or M-values (spread about 0). {cause}"
        )


def to_betas(values: Values, scale: str) -> Values:
    """Convert M-values or shifted betas."""
    exact = values.astype(np.float64)
    betas = 1 / (1 + np.exp2(-exact)) if scale == M_VALUE else np.clip(exact + 0.5, 0, 1)
    return betas.astype(np.float32)


def _extremes(values: Values) -> tuple[float, float]:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def _cell(values: Values, where: NDArray[np.bool_], place: Place) -> _Cell:
    row, column = divmod(int(np.argmax(where)), values.shape[1])
    return _Cell(float(values[row, column]), place(row, column))
