"""Values that stand for no answer, and labels that stand for one answer."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from omicsmed.cohort.labels import label_key

_NO_ANSWER = re.compile(
    r"\b(unknown|missing|refus(ed|al)|declined? to \w+|prefers? not"
    r"|(do not|don.?t) (know|recall|remember)|no (answer|data|information)"
    r"|not (known|sure|documented|recorded|stated|asked|answered|assessed|evaluated|collected))\b"
    r"|^(unk|ukn|dk|nk|n\.?[dk]|unsure|declined|undetermined|unspecified|not (done|specified)"
    r"|tbd|\(?blank\)?|[?*_–—-]+)$"
)
# As surveys and registries write them: 9, 98, 777, 999.9 and their like.
_POSITIVE_CODE = re.compile(r"9+[6-9]?(\.9+)?|7+|8+")
_NEGATIVE_CODE = re.compile(r"-(\d|9+[6-9]?(\.9+)?|(\d)\3+)")
_SYNONYMS = (
    ("male", "man", "men", "masculine"),
    ("female", "woman", "women", "fem", "feminine"),
    ("yes", "true"),
    ("no", "false"),
    ("positive", "pos", "+"),
    ("negative", "neg"),
    ("dead", "deceased", "died", "death"),
    ("alive", "living"),
    ("former", "ex", "past", "previous"),
    ("current", "active"),
    ("white", "caucasian"),
    ("tumour", "tumor"),
    *(("1", "i"), ("2", "ii"), ("3", "iii"), ("4", "iv")),
)
_USUAL_WORD = {word: group[0] for group in _SYNONYMS for word in group}
_SAYS_NOTHING = re.compile(r"\b(smok(er|ers|ing|ed)|grade)\b|\bg(?=\d$)|(?<=[a-z])[\s_-]+(?=[a-z])")


def is_no_answer(label: str) -> bool:
    """Tell whether the words say that the value is not known."""
    return bool(_NO_ANSWER.search(label_key(label)))


def missing_codes(counts: Counter[str], *, of_categories: bool = False) -> list[str]:
    """Of some numbers, as labels, return those that are written as codes and stand apart."""
    codes = {
        one for one in counts if _POSITIVE_CODE.fullmatch(one) or _NEGATIVE_CODE.fullmatch(one)
    }
    if not (rest := [float(label) for label in counts if label not in codes]):
        return []
    low, high = min(rest), max(rest)
    spread = high - low
    commonest = max(counts[label] for label in counts if label not in codes)
    # -1, -2, -3 in a row are more likely the end of a scale.
    signed = low < 0 or ({"-1", "-2"} <= codes and not of_categories)

    def stands_apart(label: str) -> bool:
        code, count = float(label), counts[label]
        beyond = max(low - code, code - high)
        if code < 0:
            return (
                beyond > max(spread, 8)
                if signed
                else of_categories or low > 0 or high >= 10 or beyond > spread
            )
        if of_categories:
            return code - high > 1
        if code < 10:
            return code - high >= max(spread, 3) and (count >= 3 or len(rest) <= 2)
        nines = code >= 99 and not label.strip("9.")
        heaped = count >= 5 and code >= 999 and count > 2 * commonest
        return code - high > spread or (
            nines and (heaped or (count >= 3 and code - high > spread / 4))
        )

    return sorted(filter(stands_apart, codes), key=float)


def twins(labels: Iterable[str]) -> list[list[str]]:
    """Group the labels that seem to be spellings of one, such as M and male."""
    meaning = {}
    for label in labels:
        key = _SAYS_NOTHING.sub("", label_key(label)).strip(" _-") or label_key(label)
        meaning[label] = _USUAL_WORD.get(key, key)
    spelled_out = {key for key in meaning.values() if key.isalpha() and len(key) > 1}
    letters = {key for key in meaning.values() if key.isalpha() and len(key) == 1}
    # One letter of several that are no word's initial is a label in its own right: plates A, B, C.
    initials = {one: [word for word in spelled_out if word[0] == one] for one in letters}
    answers = {"1": "yes", "0": "no"} if {"yes", "no"} & spelled_out else {}
    if all(initials.values()) and not {"ab", "aa"} & spelled_out:
        answers |= {one: words[0] for one, words in initials.items() if len(words) == 1}
    groups = defaultdict(list)
    for label, key in meaning.items():
        groups[answers.get(key, key)].append(label)
    return [sorted(group) for group in groups.values() if len(group) > 1]
