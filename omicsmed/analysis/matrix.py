"""The matrix to analyse, and what is known of its CpGs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed.io.tables.annotation import annotate, id_index
from omicsmed.io.tables.exclusions import Exclusions
from omicsmed.stats.arrays import id_priority
from omicsmed.stats.scan import Mediators

if TYPE_CHECKING:
    from omicsmed.io.matrix.memory import MemoryMatrix
    from omicsmed.io.store.reader import Store


@dataclass(frozen=True)
class Matrix:
    """Samples x CpGs."""

    values: Mediators
    cpgs: pd.Index
    places: pd.DataFrame  # each CpG's gene, chrom, position and island
    # Where ids and a scale were checked. Bare arrays have neither, and are taken as they are.
    source: "Store | MemoryMatrix | None" = None
    exclusions: Mapping[Path, Exclusions] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        source: "Store | MemoryMatrix",
        annotation: pd.DataFrame | None = None,
        exclusions: Mapping[Path, Exclusions] | None = None,
    ) -> Self:
        """Take a store or an AnnData's matrix."""
        notes = [*source.notes, *([] if annotation is None else annotation.attrs.get("notes", []))]
        exclusions = exclusions or {}
        notes += [note for listed in exclusions.values() for note in listed.notes]
        places = annotate(source.cpg_ids, annotation)
        return cls(source, id_index(source.cpg_ids), places, source, exclusions, notes)

    @classmethod
    def of_array(cls, values: Mediators, labels: pd.Index | None = None) -> Self:
        """Take bare values, whose CpGs are known by their labels or else their column numbers."""
        blank = pd.Categorical.from_codes(np.zeros(values.n_cpgs, np.int8), [""])
        nowhere = pd.arrays.IntegerArray(np.zeros(len(blank), np.int64), np.ones(len(blank), bool))
        places = pd.DataFrame({"gene": blank, "chrom": blank, "position": nowhere, "island": blank})
        return cls(values, pd.RangeIndex(len(blank)) if labels is None else labels, places)

    def priority(self) -> Ints:
        """Each CpG's place in id order, so that their order in a file cannot decide a tie."""
        if self.source is None and self.cpgs.inferred_type != "string":
            return np.arange(len(self.cpgs))
        return id_priority(self.cpgs)
