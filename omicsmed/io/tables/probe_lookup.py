"""Finding probes among millions of others by their ids."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from omicsmed.io.probes import EPIC_V2_SUFFIX, PROBE_AMID_TEXT

_IDS_AT_ONCE = 1_000_000  # a hash table of text takes over 100 bytes an id
_KEYS_AT_ONCE = 2**17
_PLAIN_LENGTH = len("cg00000029")
_SHORTER = ((PROBE_AMID_TEXT, r"\1"), (EPIC_V2_SUFFIX, ""))


class ProbeLookup:
    """Ids to look others up in. Those like cg00000029 are compared as numbers, which is faster."""

    def __init__(self, ids: pa.Array) -> None:
        plain, keys = _keys(ids)
        order = np.argsort(keys)
        keys.sort()
        rows = np.arange(len(ids), dtype=np.int32)
        self._keys, self._key_rows = keys, rows[plain][order]
        self._others, self._other_rows = ids.filter(~plain), rows[~plain]

    def rows(self, ids: pa.Array) -> NDArray[np.int32]:
        """Return each id's row, or -1.

        An exact match comes first, then one without the text around the probe's id, and then one
        without EPIC v2's suffix. Of a CpG's replicate probes, the first by id stands for it.
        """
        rows = self._exact(ids)
        left = np.flatnonzero(rows < 0)
        wanted = ids.take(left)
        for pattern, rest in _SHORTER:
            wanted = pc.replace_substring_regex(wanted, pattern, rest)
            rows[left] = found = self._exact(wanted)
            left, wanted = left[found < 0], wanted.filter(found < 0)
        if len(left):
            order = pc.sort_indices(self._others).to_numpy()
            known = self._others.take(order)
            for pattern, rest in _SHORTER:
                known = pc.replace_substring_regex(known, pattern, rest)
            positions = _first_positions(wanted, known)
            rows[left[positions >= 0]] = self._other_rows[order[positions[positions >= 0]]]
        return rows

    def _exact(self, ids: pa.Array) -> NDArray[np.int32]:
        """Return the row of each id as it is written, or -1."""
        rows = np.full(len(ids), -1, np.int32)
        plain, keys = _keys(ids)
        found = np.full(len(keys), -1, np.int32)
        for start in range(0, len(keys) if len(self._keys) else 0, _KEYS_AT_ONCE):
            # A search for keys in order stays in the processor's cache.
            order = start + np.argsort(keys[start : start + _KEYS_AT_ONCE])
            at = np.searchsorted(self._keys, keys[order]).clip(max=len(self._keys) - 1)
            found[order] = np.where(self._keys[at] == keys[order], self._key_rows[at], -1)
        rows[plain] = found
        found = _first_positions(ids.filter(~plain), self._others)
        rows[~plain] = np.append(self._other_rows, -1)[found]
        return rows


def has_repeats(ids: pa.Array) -> bool:
    """Tell whether any id stands twice."""
    plain, keys = _keys(ids)
    keys.sort()
    others = ids.filter(~plain).sort()
    return bool((keys[1:] == keys[:-1]).any() or pc.any(pc.equal(others[1:], others[:-1])).as_py())


def _keys(ids: pa.Array) -> tuple[NDArray[np.bool_], NDArray[np.uint64]]:
    """Return which ids are cg and eight more bytes, and those bytes as one number each."""
    plain = pc.and_(pc.equal(pc.binary_length(ids), _PLAIN_LENGTH), pc.starts_with(ids, "cg"))
    plain = np.asarray(plain.fill_null(False))
    if not plain.any():
        return plain, np.zeros(0, np.uint64)
    _, offsets, data = ids.buffers()
    starts = np.frombuffer(offsets, np.int32)[ids.offset : ids.offset + len(ids)]
    after_each_cg = np.ndarray(len(data) - _PLAIN_LENGTH + 1, ">u8", data, len("cg"), (1,))
    return plain, after_each_cg[starts[plain]].byteswap(inplace=True).view("<u8")


def _first_positions(ids: pa.Array, known: pa.Array) -> NDArray[np.int32]:
    """Return where each id first stands in `known`, or -1."""
    positions = np.full(len(ids), -1, np.int32)
    for start in reversed(range(0, len(known) if len(ids) else 0, _IDS_AT_ONCE)):
        found = np.asarray(pc.index_in(ids, known[start : start + _IDS_AT_ONCE]).fill_null(-1))
        np.add(found, start, out=positions, where=found >= 0)
    return positions
