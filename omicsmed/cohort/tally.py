"""Quoting a column's labels in messages without giving away a patient's row."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from omicsmed._messages import private
from omicsmed.cohort.barcodes import parse_barcode
from omicsmed.cohort.labels import plural, shortened

# A label that fewer samples share may point to a patient.
RARE = 5


def is_id(text: str, ids: Collection[str]) -> bool:
    """Tell whether the text is one of these ids, or any barcode."""
    return text in ids or parse_barcode(text) is not None


@dataclass(frozen=True)
class Tally:
    """How many samples have each label. Rare labels and ids are private, unless typed."""

    counts: Counter[str]
    ids: Collection[str]
    typed: Collection[str] = ()

    def allowing(self, typed: Collection[str]) -> "Tally":
        """Make public the labels that the user's settings name."""
        return replace(self, typed=typed)

    def mark(self, label: str, instead: str = "a rare value") -> str:
        """The label without quotes."""
        return private(label, instead) if self._is_private(label) else label

    def listed(self, labels: Iterable[str]) -> str:
        """Quote the first few labels."""
        return self._joined({label: repr(label) for label in labels})

    def counted(self, labels: Iterable[str] | None = None) -> str:
        """Quote the most frequent of these labels, or of all, with their counts."""
        chosen = self.counts if labels is None else labels
        order = sorted(chosen, key=lambda label: (-self.counts[label], label))
        return self._joined({label: f"{label!r} ({self.counts[label]:,})" for label in order})

    def _is_private(self, label: str) -> bool:
        telling = self.counts[label] < RARE or is_id(label, self.ids)
        return telling and label not in self.typed

    def _joined(self, texts: dict[str, str]) -> str:
        whole = shortened(list(texts.values())) or "no value"
        common = [text for label, text in texts.items() if not self._is_private(label)]
        if len(common) == len(texts):
            return whole
        rare = plural(len(texts) - len(common), "rare value")
        return private(whole, f"{shortened(common)} and {rare}" if common else rare)
