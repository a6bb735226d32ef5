"""CpGs to leave out: a list of ids, or a mask table that says of each id whether it is masked."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.probes import EPIC_V2_SUFFIX, PREFIXED_PROBE
from omicsmed.io.text.table import read_lines, read_table

_TRUE, _FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")


@dataclass(frozen=True)
class Exclusions:
    """The ids that a file says to leave out."""

    ids: pa.Array
    """In lower case."""
    notes: list[str]

    def matches(self, cpg_ids: pa.Array) -> NDArray[np.bool_]:
        """Tell which CpGs are listed. A listed id without an EPIC v2 suffix covers every suffix."""
        ids = _without_prefix(pc.utf8_lower(cpg_ids))
        bare = pc.replace_substring_regex(ids, EPIC_V2_SUFFIX, "")
        return np.asarray(pc.or_(pc.is_in(ids, self.ids), pc.is_in(bare, self.ids)))


def read_exclusions(path: Path) -> Exclusions:
    """Read a list or a mask table."""
    text = " ".join(line.partition("#")[0] for line in read_lines(path))
    words = pa.array(re.findall(r"[^\s,;\"']+", text.lower()), pa.string())
    if not pc.any(pc.is_in(words, pa.array(_FALSE[:1]))).as_py():
        return Exclusions(_without_prefix(words), [])
    frame = read_table(path).frame
    flags = [name for name in frame if set(frame[name].dropna().str.lower()) <= {*_TRUE, *_FALSE}]
    general = [name for name in flags if name.lower() in ("mask_general", "m_general", "mask")]
    if len(general) != 1:
        raise InputError(f"{path} is a table of true and false. Give a list of the ids to exclude.")
    ids = frame.iloc[:, 0][frame[general[0]].str.lower().isin(_TRUE)]
    note = (
        f"{path.name} was read as a mask: {general[0]} marks {len(ids):,} of {len(frame):,} probes."
    )
    return Exclusions(_without_prefix(pa.array(ids.str.lower(), pa.string())), [note])


def _without_prefix(ids: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(ids, PREFIXED_PROBE, r"\2")
