"""How many samples the first selection sees."""

import math

from omicsmed import _limits
from omicsmed._errors import InputError
from omicsmed.schemas.study import Method

FEWEST_HELD_OUT = 5
FEWEST_TO_TRAIN = 20


def train_counts(method: Method, n: int, covariate_columns: int) -> list[int]:
    """Turn train sizes into distinct counts, refusing those that the cohort cannot support."""
    counts = [math.floor(round(s * n, 9)) if s < 1 else int(s) for s in method.train_sizes]
    fewest, most = max(FEWEST_TO_TRAIN, covariate_columns + 10), n - FEWEST_HELD_OUT
    for size, count in zip(method.train_sizes, counts, strict=True):
        if not fewest <= count <= most:
            raise InputError(
                f"The train size {size:g} means {count} of the {n} samples. Give one that means "
                f"{fewest} to {most}; below 1 it is a share, otherwise a count."
            )
    cells = method.orderings * (n - min(counts)) * (covariate_columns + 6)
    if cells > _limits.MAX_PLAN_CELLS:
        raise InputError(
            f"{method.orderings:,} orderings of {n - min(counts):,} held-out samples are past the "
            "limit on working memory. Give fewer orderings or a larger train size."
        )
    return list(dict.fromkeys(counts))
