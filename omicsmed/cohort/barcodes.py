"""TCGA and TARGET barcodes: TCGA-05-4384-01A-01D-1756-05 is patient, type, vial and aliquot."""

import re
from typing import NamedTuple

_PATIENT = r"(TCGA[-._][0-9A-Z]{2}[-._][0-9A-Z]{4}|TARGET[-._]\d\d[-._][0-9A-Z]{6})"
_SAMPLE = r"[-._](\d\d)([A-Z])?(?:[-._](.+))?"
_BARCODE = re.compile(f"{_PATIENT}(?:{_SAMPLE})?")
_WITHIN = re.compile(f"{_PATIENT}{_SAMPLE}$")
_DASHES = str.maketrans("._", "--")


class Barcode(NamedTuple):
    """The parts of a barcode, in upper case with dashes. A part that is not given is ""."""

    patient: str
    sample_type: str
    vial: str
    aliquot: str

    def __str__(self) -> str:
        return "-".join(filter(None, (self.patient, self.sample_type + self.vial, self.aliquot)))

    def may_be(self, other: "Barcode") -> bool:
        """Tell whether the two agree in every part that both give."""
        return all(not a or not b or a == b for a, b in zip(self, other, strict=True))


def parse_barcode(text: str) -> Barcode | None:
    """Return the parts of a patient, sample, vial or aliquot barcode, or None for any other id."""
    return _parts(_BARCODE.fullmatch(text.strip().upper()))


def find_barcode(text: str) -> Barcode | None:
    """Return the barcode that an id is, or the sample's barcode that follows its prefix."""
    return parse_barcode(text) or _parts(_WITHIN.search(text.upper()))


def _parts(found: re.Match[str] | None) -> Barcode | None:
    if not found:
        return None
    patient, sample_type, vial, aliquot = found.groups("")
    return Barcode(patient.translate(_DASHES), sample_type, vial, aliquot.translate(_DASHES))


def id_order(sample: str) -> str:
    """Return the key that samples are sorted by: the same for every spelling of a barcode."""
    return str(parse_barcode(sample) or sample)
