"""The objects in an R data file, parsed by rdata from a stream and within limits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
from rdata.parser._parser import Parser

from omicsmed.io.text.limits import MAX_TABLE_CELLS, check_limit, check_size
from omicsmed.io.text.packing import unpacked
from omicsmed.io.text.stream import decode

_MOST_OBJECTS = 500_000
_MOST_TEXT_BYTES = 2**24
_VALUE_BYTES = 8
_VALUES_AT_ONCE = 2**18


def parse(path: Path, most_cells: int) -> dict[str, RObject]:
    """Return the objects of an .RData file by name, or the one of an .rds file under ""."""
    most_bytes = 4 * _VALUE_BYTES * most_cells
    with unpacked(path, most_bytes) as content:
        is_workspace = content.read(2) == b"RD"
        content.read(len(b"X3\nX\n") if is_workspace else 0)
        parser = _Parser(path, content.read, most_cells, content.size, most_bytes)
        top = parser.parse_all().object
        content.read(1)  # An archive checks its content at its end.
    return pairs(top) if is_workspace else {"": top}


def pairs(node: RObject | None) -> dict[str, RObject]:
    """Return a pairlist, such as an object's attributes, by name."""
    found = {}
    while node is not None and node.info.type == RObjectType.LIST:
        symbol = node.tag.referenced_object or node.tag
        found[decode(symbol.value.value)], node = node.value
    return found


def strings(node: RObject | None) -> list[str | None]:
    """Return a character vector, and [] for anything else."""
    if node is None or node.info.type != RObjectType.STR:
        return []
    return list(node.value)


class _Parser(Parser):  # type: ignore[misc]
    """rdata's own parser holds a file four times over, and believes any length that it reads."""

    def __init__(
        self, path: Path, read: Callable[[int], bytes], most_cells: int, size: int, most_bytes: int
    ) -> None:
        sequences = {
            name: partial(self._sequence, DEFAULT_ALTREP_MAP[name])
            for name in (b"compact_intseq", b"compact_realseq")
        }
        texts = {b"deferred_string": self._numbers_as_text}
        super().__init__(altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **sequences, **texts})
        self._path, self._read, self._most_cells = path, read, most_cells
        self._check_size = partial(check_size, path, size, limit=most_bytes)
        self._values = self._items = self._objects = 0
        self._ahead: int | None = None

    def parse_string(self, length: int) -> bytes:
        if len(raw := self._read(min(max(length, 0), _MOST_TEXT_BYTES))) != length:
            raise EOFError
        return raw

    def parse_int(self) -> int:
        ahead, self._ahead = self._ahead, None
        return int.from_bytes(self.parse_string(4), signed=True) if ahead is None else ahead

    def _count(self, length: int) -> None:
        # R gives the length -1 to a vector of over 2**31 values.
        self._values += length if length >= 0 else 2**31
        check_limit(self._path, self._values, self._most_cells, "cells")
        self._check_size(_VALUE_BYTES * self._values)

    def _parse_array_values(self, dtype: DTypeLike, length: int) -> NDArray[Any]:
        self._count(length)
        values = np.empty(length, dtype)
        for start in range(0, length, _VALUES_AT_ONCE):
            part = values[start : start + _VALUES_AT_ONCE]
            part[:] = np.frombuffer(self.parse_string(part.nbytes), part.dtype.newbyteorder(">"))
            if part.dtype == np.float64:
                part[np.isnan(part)] = np.nan  # R's NA is a NaN that NumPy warns of.
        return values

    def _parse_vector_value(self, *references: Any) -> list[Any]:
        """Texts come as plain strings: an object for each would take ten times as long."""
        length = self.parse_int()
        self._count(length)
        self._items += length
        check_limit(self._path, self._items, MAX_TABLE_CELLS, "cells of text")
        items: list[Any] = []
        for _ in range(length):
            flags = self.parse_int()
            if flags & 0xFF == RObjectType.CHAR.value:
                size = self.parse_int()
                items.append(None if size == -1 else decode(self.parse_string(size)))
                continue
            self._ahead, self._objects = flags, self._objects + 1
            check_limit(self._path, self._objects, _MOST_OBJECTS, "columns and other objects")
            items.append(self.parse_R_object(*references))
        return items

    def _sequence(self, expand: Callable[[RObject], Any], state: RObject) -> Any:
        """R saves 1:n as three numbers."""
        self._count(int(state.value[0]))
        return expand(state)

    def _numbers_as_text(self, state: RObject) -> Any:
        """R saves as.character(x) as x. rdata would spell a missing value as text."""
        numbers = state.value[0]
        values = np.ma.filled(np.ma.asarray(numbers.value, float), np.nan).tolist()
        texts = [None if np.isnan(value) else f"{value:.15g}" for value in values]
        return replace(numbers.info, type=RObjectType.STR, attributes=False), texts
