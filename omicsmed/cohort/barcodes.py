"""TCGA barcodes: TCGA-05-4384-01A-01D-1756-05 is patient, sample type, vial and aliquot."""

import re
from typing import NamedTuple

_BARCODE = re.compile(
    r"TCGA[-._]([0-9A-Z]{2})[-._]([0-9A-Z]{4})(?:[-._](\d\d)([A-Z])?(?:[-._](.+))?)?"
)

SAMPLE_TYPES = {
    "01": "primary tumour",
    "02": "recurrent tumour",
    "03": "primary blood cancer",
    "04": "recurrent blood cancer",
    "05": "additional new primary",
    "06": "metastasis",
    "07": "additional metastasis",
    "08": "tumour original cells",
    "09": "primary blood cancer, marrow",
    "10": "normal blood",
    "11": "normal tissue",
    "12": "normal buccal cells",
    "13": "normal immortalized cells",
    "14": "normal marrow",
    "20": "control",
}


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
    found = _BARCODE.fullmatch(text.strip().upper())
    if not found:
        return None
    site, participant, sample_type, vial, aliquot = found.groups("")
    return Barcode(f"TCGA-{site}-{participant}", sample_type, vial, re.sub("[._]", "-", aliquot))


def id_order(sample: str) -> str:
    """The key that samples are sorted by: the same for every spelling of a barcode."""
    return str(parse_barcode(sample) or sample)


def describe_type(code: str) -> str:
    """Return, say, "normal tissue (11)"."""
    return f"{SAMPLE_TYPES.get(code, 'sample type')} ({code})"
