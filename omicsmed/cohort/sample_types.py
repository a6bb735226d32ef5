"""Primary tumour, metastasis or normal tissue: from a barcode's code or from a column's words."""

import re
from typing import NamedTuple

from omicsmed.cohort.join import Column, Joined
from omicsmed.cohort.labels import words

PRIMARY = frozenset({1, 3, 9})
TUMOUR = frozenset({*range(1, 10), 40})
NORMAL = frozenset(range(10, 20))

_CODES = {
    1: "primary tumour",
    2: "recurrent tumour",
    3: "primary blood cancer",
    4: "recurrent blood cancer",
    5: "additional new primary",
    6: "metastasis",
    7: "additional metastasis",
    8: "tumour original cells",
    9: "primary blood cancer, marrow",
    10: "normal blood",
    11: "normal tissue",
    12: "normal buccal cells",
    13: "normal immortalized cells",
    14: "normal marrow",
    20: "control",
    40: "recurrent blood cancer, blood",
}
# The first that fits a label gives its code, or says that it is unclear.
# The two-letter words are the GDC's.
_LABELS = (
    (
        11,
        r"\bnormal\b(?! like)|\badjacent\b|\bnon ?(tumou?r|cancer|neoplas|malignan)"
        r"|\b(peri|para) ?(tumou?r|cancer)|^(n|nt|nb|nat|healthy|control)( tissue)?$",
    ),
    (None, r"\bprimary\b.*(metasta|recurren|relapse)|(metasta|recurren|relapse).*\bprimary\b"),
    (6, r"(?<!\bnon )\bmetasta|^(tm|met)$"),
    (2, r"(?<!\bnon )\b(recurren|relapse)|^tr$"),
    (1, r"\b(tumou?r|primary|cancer|malignant)|[a-z]oma\b|^(t|tp)$"),
)
_OF_TYPES = re.compile(
    r"(samples )?((sample|tissue|specimen) ?(type|class)|tissue( status| source)?|specimen"
    r"|source name|tumou?r ?(or |vs )?normal|tumou?r descriptor|definition|short letter code)"
    r"( samples)?"
)
# These may describe the patient instead, so they count only with plain tumours and normals in them.
_MAYBE_OF_TYPES = re.compile(
    r"(sample |disease )?(group|type|class|status|state|condition|category|source)|histology"
)


class SampleType(NamedTuple):
    """A type as the GDC numbers it, and what to call it."""

    code: int
    name: str


def type_of_code(code: str) -> SampleType:
    """The type that a barcode gives."""
    return SampleType(int(code), f"{_CODES.get(int(code), 'sample type')} ({code})")


def type_columns(joined: Joined) -> dict[str, list[SampleType | None]]:
    """Return each sample's type in every column that tells several types apart."""
    found = {}
    for column in joined.like(_OF_TYPES) + joined.like(_MAYBE_OF_TYPES):
        types = {cell.key: cell.text for cell in column.agreed}
        read = {key: _type_of_label(text) for key, text in types.items()}
        if _tells_types(column, read):
            found[column.name] = [
                read.get(c[0].key) if len(c) == 1 else None for c in column.claims
            ]
    return found


def _type_of_label(label: str) -> SampleType | None:
    code = next((code for code, pattern in _LABELS if re.search(pattern, words(label))), None)
    return SampleType(code, _CODES[code]) if code else None


def _tells_types(column: Column, read: dict[str, SampleType | None]) -> bool:
    codes = {type_.code for type_ in read.values() if type_}
    if _OF_TYPES.fullmatch(column.plain):
        return len(codes) > 1
    plainly = read.keys() == {"t", "n"} or any(re.search("tumou?r", key) for key in read)
    return plainly and all(read.values()) and bool(codes & NORMAL and codes & TUMOUR)
