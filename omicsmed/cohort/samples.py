"""Choosing samples by their TCGA type, and one for each patient."""

from collections import Counter
from collections.abc import Sequence

from omicsmed._errors import InputError
from omicsmed.cohort.barcodes import describe_type, parse_barcode
from omicsmed.cohort.ids import is_patient_name
from omicsmed.cohort.join import Joined, LeftOut
from omicsmed.cohort.labels import plural

_KINDS = {
    "primary": ("a primary tumour", {1, 3, 9}),
    "tumour": ("a tumour", set(range(1, 10))),
    "normal": ("a normal sample", set(range(10, 20))),
}


def of_other_types(ids: Sequence[str], kind: str) -> tuple[dict[str, LeftOut], list[str]]:
    """Return the samples that are not of this kind, and notes on those whose ids do not say."""
    if kind == "all":
        return {}, []
    barcodes = [parse_barcode(sample) for sample in ids]
    what, codes = _KINDS[kind]
    left_out = {
        sample: LeftOut(f"not {what}", describe_type(code.sample_type))
        for sample, code in zip(ids, barcodes, strict=True)
        if code and code.sample_type and int(code.sample_type) not in codes
    }
    patients = sum(1 for code in barcodes if code and not code.sample_type)
    others = barcodes.count(None)
    if kind == "normal" and patients + others:
        raise InputError(
            f"--samples normal needs TCGA barcodes that name a sample type, and "
            f"{patients + others:,} of the matrix's ids do not. Use --samples all with a matrix "
            "of the samples wanted."
        )
    notes = []
    if patients:
        notes.append(
            f"The barcodes of {plural(patients, 'sample')} name a patient but no sample type, so "
            "they are kept whatever their type and joined to the clinical data by patient."
        )
    if others:
        notes.append(
            f"The ids of {plural(others, 'sample')} are not TCGA barcodes, so they are kept "
            "whatever their type."
        )
    return left_out, notes


def further_samples(ids: Sequence[str]) -> dict[str, LeftOut]:
    """Return all but the first sample of each patient, of ids that are in order."""
    first: dict[str, str] = {}
    left_out = {}
    for sample in ids:
        if (code := parse_barcode(sample)) and first.setdefault(code.patient, sample) != sample:
            left_out[sample] = LeftOut("another sample of the patient is used", first[code.patient])
    return left_out


def describe_samples(joined: Joined) -> tuple[list[str], list[str]]:
    """Return a note of the sample types analysed, and warnings if they are not independent."""
    barcodes = [parse_barcode(sample) for sample in joined.ids]
    types = Counter(code.sample_type for code in barcodes if code and code.sample_type)
    notes, warnings = [], []
    if types:
        counts = ", ".join(f"{types[code]:,} {describe_type(code)}" for code in sorted(types))
        notes.append(f"Sample types analysed: {counts}.")
    if any(int(code) < 10 for code in types) and any(int(code) >= 10 for code in types):
        warnings.append(
            "Tumours and normal samples are analysed together, though their methylation differs "
            "widely. --samples primary keeps primary tumours alone."
        )
    if all(barcodes):
        patients = Counter(code.patient for code in barcodes if code)
        remedy = "--samples primary keeps one sample a patient."
    else:
        patients, name = _patients_by_column(joined)
        remedy = f"Patients are told by the column {name}; keep one row for each."
    if repeated := sum(count > 1 for count in patients.values()):
        warnings.append(
            f"The {len(joined.ids):,} samples include more than one for each of "
            f"{plural(repeated, 'patient')}. They are treated as independent, so intervals may be "
            f"too narrow and p-values too small. {remedy}"
        )
    return notes, warnings


def _patients_by_column(joined: Joined) -> tuple[Counter[str], str]:
    for column in joined.columns:
        if is_patient_name(column.name):
            return Counter(cell.key for cell in column.agreed), column.name
    return Counter(), ""
