"""The clinical columns that the analysis does not use, as variables to compare others with."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from omicsmed.cohort.columns import ClinicalColumn
from omicsmed.cohort.dates import looks_like_date
from omicsmed.cohort.headers import DATE, OF_CODES, is_id_name
from omicsmed.cohort.joined import Joined
from omicsmed.cohort.labels import RARE, is_id, label_key
from omicsmed.cohort.plausibility.codes import is_no_answer
from omicsmed.io.probes import is_probe

RARER_LEVELS = "rarer levels"
# A label of more characters is a sentence.
_LONGEST_LABEL = 80
# A column is numeric if this share of its values are numbers.
_NEARLY_ALL = 0.9


def unused_variables(joined: Joined, in_use: Collection[str]) -> pd.DataFrame:
    """Return a float or categorical column for each usable column that is not named in `in_use`.

    Ids, dates, free text, CpGs, and columns that are constant or mostly missing are not usable.
    Levels of fewer than `RARE` samples are merged, so that no label points to a patient.
    """
    variables: dict[str, NDArray[np.float64] | pd.Categorical] = {}
    for column in joined.columns:
        if column.name in in_use or is_probe(column.name) or DATE.search(column.plain):
            continue
        filled = np.count_nonzero(column.texts)
        if filled < len(joined.ids) / 2:
            continue
        numbers = column.any_numbers
        are_labels = (
            column.typed_as_category or is_id_name(column.name) or OF_CODES.fullmatch(column.plain)
        )
        # A few words among numbers, such as ">89", are taken as missing.
        if not are_labels and np.isfinite(numbers).sum() >= _NEARLY_ALL * filled:
            if _is_measurement(numbers[np.isfinite(numbers)]):
                variables[column.name] = numbers
        elif (category := _category(column)) is not None:
            variables[column.name] = category
    return pd.DataFrame(variables, pd.Index(joined.ids, dtype=object, name="sample"))


def _is_measurement(numbers: NDArray[np.float64]) -> bool:
    """Tell whether numbers vary, and are neither a running number nor dates such as 20120628."""
    values, counts = np.unique(numbers, return_counts=True)
    if len(numbers) - counts.max() < RARE:
        return False
    if np.any(values % 1):
        return True
    is_running = len(values) == len(numbers) and np.median(np.diff(values)) == 1
    ends = (f"{value:.0f}" for value in (values.min(), values.max()))
    are_dates = all(len(text) == len("20120628") and looks_like_date(text) for text in ends)
    return not is_running and not are_dates


def _category(column: ClinicalColumn) -> pd.Categorical | None:
    """Return the column as a category, or None unless most samples are in two or more levels."""
    spelling: dict[str, str] = {}
    level_of = {
        text: spelling.setdefault(label_key(text), text) for text in sorted(column.distinct)
    }
    counts = Counter(level_of[text] for text in column.texts if text)
    ids = frozenset(column.ids)
    common = [
        level
        for level, count in counts.items()
        if count >= RARE and len(level) <= _LONGEST_LABEL
        if not is_id(level, ids) and not is_no_answer(level)
    ]
    n_common = sum(counts[level] for level in common)
    if len(common) < 2 or n_common < len(column.ids) / 2 or looks_like_date(common[0]):
        return None
    shown = {level: level for level in common}
    rare = [level for level in counts if level not in shown and not is_no_answer(level)]
    if sum(counts[level] for level in rare) >= RARE:
        shown |= dict.fromkeys(rare, RARER_LEVELS)
    labels = [shown.get(level_of[text]) if text else None for text in column.texts]
    return pd.Categorical(labels, categories=sorted(set(shown.values()), key=label_key))
