"""A compiled reader for plain numeric lines. It stops at any other line and never guesses.

Every value equals ``float32(float(text))``. A decimal is first approximated in float64 to within
a few units in the last place, which decides the float32 unless it lies next to the midpoint of
two of them; such a line is left to the general reader too.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from omicsmed._compiled import exact
from omicsmed.io.text.cells import MISSING

ID_BYTES = 64

_Bytes = NDArray[np.uint8]

_LF, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E, _HASH, _BANG = b'\n "+-09e#!'
_NA = int.from_bytes(b"NA", "little")
_MAX_POWER = 70
_POWERS = np.array([float(f"1e{power}") for power in range(-_MAX_POWER, _MAX_POWER + 1)])
# The short spellings of a missing value, each packed into an integer.
_GAPS = np.array([int.from_bytes(word.encode()) for word in sorted(MISSING) if len(word) < 8])


def _load(context: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.int64(text, types.int64), generate


def _count_zeros(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.int64), generate


_eight_bytes = intrinsic(_load)
_trailing_zeros = intrinsic(_count_zeros)


@exact
def _leading_digits(word: int) -> tuple[int, int]:
    """Return the value and count of the digits that eight little-endian bytes start with."""
    word ^= 0x3030303030303030
    others = (word | (word + 0x0606060606060606)) & ~0x0F0F0F0F0F0F0F0F
    count = _trailing_zeros(others) >> 3
    # Two shifts, as one by 64 bits is undefined.
    word = (word << (32 - 4 * count)) << (32 - 4 * count)
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word * 10000 + (word >> 32)) & 0xFFFFFFFF, count


@exact
def _rounds_surely(value: float) -> bool:
    dropped = np.float64(value).view(np.int64) & (2**29 - 1)
    return bool(abs(dropped - 2**28) > 16)


@exact
def _any_cell(text: _Bytes, at: int, delimiter: int, mark: int) -> tuple[float, int]:
    """Return a cell's value and its end, or an end of -1 if the cell is not plain."""
    while text[at] == _SPACE:
        if delimiter == _SPACE:
            return 0.0, -1
        at += 1
    quoted = text[at] == _QUOTE
    at += quoted
    start = at
    negative = text[at] == _MINUS
    at += negative or text[at] == _PLUS
    mantissa = power = digits = 0
    in_fraction = False
    while True:
        byte = text[at]
        if _ZERO <= byte <= _NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa = mantissa * 10 + (byte - _ZERO)
                power -= in_fraction
            else:
                power += not in_fraction
        elif byte == mark and not in_fraction and (quoted or mark != delimiter):
            in_fraction = True
        else:
            break
        at += 1

    if digits:
        if text[at] | 32 == _E:
            sign = -1 if text[at + 1] == _MINUS else 1
            at += 1 + (sign < 0 or text[at + 1] == _PLUS)
            first, exponent = at, 0
            while _ZERO <= text[at] <= _NINE and exponent < 1000:
                exponent = exponent * 10 + (text[at] - _ZERO)
                at += 1
            if at == first:
                return 0.0, -1
            power += sign * exponent
        if power > _MAX_POWER:
            return 0.0, -1
        value = 0.0 if power < -_MAX_POWER else mantissa * _POWERS[_MAX_POWER + power]
        if value > 1e38 or 1e-47 < value < 1e-37 or not _rounds_surely(value):
            return 0.0, -1
        value = -value if negative else value
    else:
        at, word = start, 0
        while _QUOTE < text[at] < 127 and text[at] != delimiter and at - start < 7:
            word = word << 8 | (text[at] + 32 * (65 <= text[at] <= 90))
            at += 1
        known = False
        for gap in range(len(_GAPS)):
            known |= _GAPS[gap] == word
        if not known:
            return 0.0, -1
        value = np.nan

    if quoted:
        if text[at] != _QUOTE:
            return 0.0, -1
        at += 1
    while text[at] == _SPACE and delimiter != _SPACE:
        at += 1
    return value, at


@exact
def _label(text: _Bytes, at: int, delimiter: int, label: _Bytes) -> int:
    """Copy a cell of printable ASCII without spaces and return its end, or -1."""
    quoted = text[at] == _QUOTE
    at += quoted
    if text[at] == _HASH or text[at] == _BANG:
        return -1
    for place in range(ID_BYTES):
        byte = text[at]
        inside = _SPACE < byte < 127 and byte != _QUOTE and byte != delimiter
        label[place] = byte if inside else 0
        at += inside
    if quoted:
        return int(at + 1) if text[at] == _QUOTE else -1
    return int(at)


@exact
def read_plain_lines(
    text: _Bytes,
    at: int,
    delimiter: int,
    mark: int,
    id_column: int,
    ids: _Bytes,
    values: NDArray[np.float32],
) -> tuple[int, int]:
    """Fill rows of `ids` and `values` from `text[at:]`, which must end in LF.

    Stops when they are full, the text ends or a line is not plain. Returns the number of rows
    filled and the start of the first line not read.
    """
    zero_point = _ZERO | mark << 8 if mark != delimiter else -10
    not_available = _NA | delimiter << 16
    last_safe = len(text) - 32
    for row in range(len(values)):
        line = at
        if at == len(text):
            return row, line
        for column in range(id_column + 1):
            at = _label(text, at + (column > 0), delimiter, ids[row])
            if at < 0 or text[at] != delimiter or (delimiter == _SPACE and not ids[row, 0]):
                return row, line
        if not ids[row, 0]:
            return row, line
        for column in range(values.shape[1]):
            if text[np.uint64(at)] != delimiter:
                return row, line
            at += 1
            start = _eight_bytes(text, at) if at < last_safe else 0
            negative = start & 0xFF == _MINUS
            word = start >> 8 if negative else start
            whole = (word & 0xFFFF) - zero_point
            # Nearly every value is a digit, the mark and more digits, read eight at a time.
            if 0 <= whole <= 9:
                value, end, power = float(whole), at + 2 + negative, _MAX_POWER
                for _ in range(3):
                    digits, count = _leading_digits(_eight_bytes(text, end))
                    end, power = end + count, power - count
                    value += digits * _POWERS[np.uint64(power)]
                    if count < 8:
                        break
                if text[np.uint64(end)] == delimiter and _rounds_surely(value):
                    values[row, column] = -value if negative else value
                    at = end
                    continue
            elif start & 0xFFFFFF == not_available or start & 0xFF == delimiter != _SPACE:
                values[row, column] = np.nan
                at += 0 if start & 0xFF == delimiter else 2
                continue
            value, at = _any_cell(text, at, delimiter, mark)
            if at < 0:
                return row, line
            values[row, column] = value
        while text[at] == delimiter:
            at += 1
        if text[at] != _LF:
            return row, line
        at += 1
    return len(values), at
