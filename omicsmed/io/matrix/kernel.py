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
from omicsmed.io.matrix.layouts.head import ID_JOINTS, ColumnRoles
from omicsmed.io.text.cells import MISSING

ID_BYTES = 64

# What to do with a cell: read it, take it into the id, pass over it, or see that it is empty.
_VALUE, _ID, _SKIP, _EMPTY = range(4)
_JOINTS = np.frombuffer(ID_JOINTS.encode(), np.uint8)

_Bytes = NDArray[np.uint8]

_LF, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E, _HASH, _BANG = b'\n "+-09e#!'
_COMMA, _SEMICOLON = b",;"
_NA = int.from_bytes(b"NA", "little")
_MAX_POWER = 70
_POWERS = np.array([float(f"1e{power}") for power in range(-_MAX_POWER, _MAX_POWER + 1)])
_SINGLE_POWERS = np.array([10**power for power in range(6)], np.float32)
# The short spellings of a missing value, each packed into an integer.
_MISSING = np.array([int.from_bytes(word.encode()) for word in sorted(MISSING) if len(word) < 8])


def plan_of(columns: ColumnRoles) -> NDArray[np.int64]:
    """Return a line's cells as runs, each with what to do and how often."""
    actions = np.full(columns.width, _SKIP)
    actions[columns.values], actions[list(columns.ids)] = _VALUE, _ID
    actions[columns.unnamed] = _EMPTY
    starts = np.flatnonzero(np.diff(actions, prepend=-1))
    return np.column_stack([actions[starts], np.diff(starts, append=columns.width)])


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
def _as_number(word: int) -> int:
    """Return the number whose digits are these eight little-endian bytes."""
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word * 10000 + (word >> 32)) & 0xFFFFFFFF


@exact
def _leading_digits(word: int) -> tuple[int, int]:
    """Return the value and count of the digits that eight little-endian bytes start with."""
    word ^= 0x3030303030303030
    others = (word | (word + 0x0606060606060606)) & ~0x0F0F0F0F0F0F0F0F
    count = _trailing_zeros(others) >> 3
    # Two shifts, as one by 64 bits is undefined.
    return _as_number((word << (32 - 4 * count)) << (32 - 4 * count)), count


@exact
def _form(decimals: int, delimiter: int, zero_point: int) -> tuple[int, int]:
    """Return the bytes of 0.00 and the delimiter, and the bits that any such cell shares."""
    digits = (1 << 8 * decimals) - 1
    form = zero_point | (0x3030303030 & digits | delimiter << 8 * decimals) << 16
    return form, 0xFFFF | (0xF0F0F0F0F0 & digits | 0xFF << 8 * decimals) << 16


@exact
def _rounds_surely(value: float) -> bool:
    """Tell whether a float64 is far enough from the midpoint of two float32s to round right."""
    # A float32 has 29 bits less. The midpoint is where the first of them alone is set.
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
        for spelling in range(len(_MISSING)):
            known |= _MISSING[spelling] == word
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
def _label(text: _Bytes, at: int, delimiter: int, label: _Bytes, size: int) -> tuple[int, int]:
    """Add a cell of printable ASCII without spaces to `label[:size]`.

    Returns the cell's end, or -1, and the new size.
    """
    quoted = text[at] == _QUOTE
    at += quoted
    start = size
    while size < ID_BYTES - 1 and _SPACE < text[at] < 127 and _QUOTE != text[at] != delimiter:
        label[size] = text[at]
        at, size = at + 1, size + 1
    if size == start or label[start] in (_COMMA, _SEMICOLON) or (quoted and text[at] != _QUOTE):
        return -1, size
    return at + quoted, size


@exact
def _skip(text: _Bytes, at: int, delimiter: int) -> int:
    """Return the end of a cell that has no quotes but those around it, or -1."""
    start = at
    quoted = text[at] == _QUOTE
    at += quoted
    while _LF != text[at] != _QUOTE and (quoted or text[at] != delimiter):
        at += 1
    if (quoted and text[at] != _QUOTE) or (delimiter == _SPACE and at == start):
        return -1
    return int(at + quoted)


@exact
def _numbers(text: _Bytes, at: int, delimiter: int, mark: int, values: NDArray[np.float32]) -> int:
    """Fill `values` from the cells that start at `at`, and return the end of the last, or -1."""
    zero_point = _ZERO | mark << 8 if mark != delimiter else -10
    not_available = _NA | delimiter << 16
    last_safe = len(text) - 32
    # Most files give each value as many decimals as the one before. Taking that for granted lets
    # the processor start on a cell before it has seen where the last one ends.
    decimals = form = mask = 0
    for column in range(len(values)):
        start = _eight_bytes(text, at) if at < last_safe else 0
        if (start ^ form) & mask == 0 and decimals:
            digits = ((start ^ form) >> 16) << (64 - 8 * decimals)
            if (digits + 0x0606060606060606) & ~0x0F0F0F0F0F0F0F0F == 0:
                values[column] = (
                    np.float32(_as_number(digits)) / _SINGLE_POWERS[np.uint64(decimals)]
                )
                at += decimals + 3
                continue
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
                values[column] = -value if negative else value
                if 0 < _MAX_POWER - power < 6 and _MAX_POWER - power != decimals:
                    decimals = _MAX_POWER - power
                    form, mask = _form(decimals, delimiter, zero_point)
                at = end + 1
                continue
        elif start & 0xFFFFFF == not_available or start & 0xFF == delimiter != _SPACE:
            values[column] = np.nan
            at += 1 if start & 0xFF == delimiter else 3
            continue
        value, at = _any_cell(text, at, delimiter, mark)
        if at < 0 or (text[at] != delimiter and column < len(values) - 1):
            return -1
        values[column] = value
        at += 1
    return at - 1


@exact
def _line(
    text: _Bytes,
    at: int,
    delimiter: int,
    mark: int,
    plan: NDArray[np.int64],
    label: _Bytes,
    values: NDArray[np.float32],
) -> int:
    """Read the line that starts at `at`, and return the start of the next, or -1."""
    first = text[at + (text[at] == _QUOTE)]
    if first in (_HASH, _BANG, _SPACE):
        return -1
    label[:] = 0
    filled = size = parts = 0
    for run in range(len(plan)):
        action, count = plan[run, 0], plan[run, 1]
        for cell in range(1 if action == _VALUE else count):
            if run or cell:
                if text[at] != delimiter:
                    return -1
                at += 1
            if action == _VALUE:
                at = _numbers(text, at, delimiter, mark, values[filled : filled + count])
                filled += count
            elif action == _ID:
                if parts:
                    label[size] = _JOINTS[parts - 1]
                    size += 1
                at, size = _label(text, at, delimiter, label, size)
                parts += 1
            elif action == _SKIP:
                at = _skip(text, at, delimiter)
            elif delimiter == _SPACE:
                return -1
            if at < 0:
                return -1
    while text[at] == delimiter:
        at += 1
    return at + 1 if text[at] == _LF else -1


@exact
def read_plain_lines(
    text: _Bytes,
    at: int,
    delimiter: int,
    mark: int,
    plan: NDArray[np.int64],
    ids: _Bytes,
    values: NDArray[np.float32],
) -> tuple[int, int]:
    """Fill rows of `ids` and `values` from `text[at:]`, which must end in LF.

    Stops when they are full, the text ends or a line is not plain. Returns the number of rows
    filled and the start of the first line not read.
    """
    for row in range(len(values)):
        if at == len(text):
            return row, at
        after = _line(text, at, delimiter, mark, plan, ids[row], values[row])
        if after < 0:
            return row, at
        at = after
    return len(values), at
