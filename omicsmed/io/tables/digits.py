"""Numbers as text with eight significant digits, compiled, as a table may have fifty million."""

import math

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from omicsmed._compiled import Floats, exact

# The betas are float32, which holds seven or eight digits, so any more would be noise.
DIGITS = 8
_LONGEST = len("-1.2345678e-308")
# As in C's %g, smaller numbers are written with an exponent.
_LEAST_PLAIN_EXPONENT = -4
_LOG10_OF_2 = math.log10(2)
# Every power of ten is the product of two of these, also those that a float cannot hold.
_MOST_POWER = 170
_POWERS = np.array([float(f"1e{power}") for power in range(-_MOST_POWER, _MOST_POWER + 1)])
_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_INFINITY = np.frombuffer(b"inf", np.uint8)

_Bytes = NDArray[np.uint8]


def as_digits(values: Floats) -> pa.Array:
    """Spell numbers as the format %.8g does, but for NaN, which is null."""
    text = np.empty(_LONGEST * len(values), np.uint8)
    offsets = np.zeros(len(values) + 1, np.int32)
    _write_all(np.require(values, np.float64, ["C", "W"]), text, offsets)
    present = np.packbits(~np.isnan(values), bitorder="little")
    buffers = [pa.py_buffer(part) for part in (present, offsets, text)]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


@exact
def _write_all(values: Floats, text: _Bytes, offsets: NDArray[np.int32]) -> None:
    """Write the numbers one after another into `text`, and where each ends into `offsets[1:]`."""
    at = 0
    for row in range(len(values)):
        value = values[row]
        if value < 0:
            text[at] = _MINUS
            at += 1
        if value == 0:
            text[at] = _ZERO
            at += 1
        elif math.isinf(value):
            for letter in _INFINITY:
                text[at] = letter
                at += 1
        elif not math.isnan(value):
            at = _write_positive(abs(value), text, at)
        offsets[row + 1] = at


@exact
def _write_positive(value: float, text: _Bytes, at: int) -> int:
    """Write a number at `at`, and return its end."""
    digits, exponent = _rounded(value)
    is_plain = _LEAST_PLAIN_EXPONENT <= exponent < DIGITS
    decimals = DIGITS - 1 - exponent if is_plain else DIGITS - 1
    whole_places = max(1, DIGITS - decimals)
    while decimals and digits % 10 == 0:
        digits //= 10
        decimals -= 1
    end = at + whole_places
    if decimals:
        text[end] = _POINT
        digits = _write_last_digits(digits, decimals, text, end + 1)
        end += 1 + decimals
    _write_last_digits(digits, whole_places, text, at)
    if is_plain:
        return end
    text[end] = _E
    text[end + 1] = _MINUS if exponent < 0 else _PLUS
    places = 2 if abs(exponent) < 100 else 3
    _write_last_digits(abs(exponent), places, text, end + 2)
    return end + 2 + places


@exact
def _rounded(value: float) -> tuple[int, int]:
    """Return `DIGITS` digits as a whole number, and the power of ten of the first of them."""
    # The power of two gives the power of ten, or one less.
    exponent = math.floor((math.frexp(value)[1] - 1) * _LOG10_OF_2)
    while True:
        shift = DIGITS - 1 - exponent
        half = shift // 2
        scaled = value * _POWERS[_MOST_POWER + half] * _POWERS[_MOST_POWER + shift - half]
        digits = int(scaled + 0.5)
        if digits < 10**DIGITS:
            return digits, exponent
        exponent += 1


@exact
def _write_last_digits(number: int, count: int, text: _Bytes, at: int) -> int:
    """Write the last `count` digits of a number at `at`, and return the digits before them."""
    rest = np.uint32(number)  # unsigned division is the faster
    for place in range(at + count - 1, at - 1, -1):
        before = np.uint32(rest // np.uint32(10))
        text[place] = _ZERO + (rest - before * np.uint32(10))
        rest = before
    return int(rest)
