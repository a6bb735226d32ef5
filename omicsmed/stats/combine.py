"""From one-step values to an estimate per ordering, and from orderings to one answer."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from omicsmed._compiled import Floats


def per_ordering(values: Floats, sds: Floats, confidence: float) -> pd.DataFrame:
    """Average each row of signed held-out values with weights 1 / sd."""
    typical_sd = 1 / np.mean(1 / sds, axis=1)
    estimate = typical_sd * np.mean(values / sds, axis=1)
    se_model = typical_sd / np.sqrt(values.shape[1])
    # The held-out values may scatter more than the prefixes predicted; never credit less.
    scatter = np.sqrt(np.mean(((values - estimate[:, None]) / sds) ** 2, axis=1))
    se = se_model * np.maximum(1, scatter)
    half_width = -ndtri((1 - confidence) / 2) * se
    return pd.DataFrame(
        {
            "ordering": np.arange(len(values)),
            "estimate": estimate,
            "se": se,
            "se_model": se_model,
            "p_value": ndtr(-estimate / se),
            "lower": estimate - half_width,
            "upper": estimate + half_width,
        }
    )


def across_orderings(orderings: pd.DataFrame, confidence: float) -> dict[str, float]:
    """Combine orderings by Bonferroni. The `best_` figures are those of the paper's Table 1."""
    count, z = len(orderings), (orderings["estimate"] / orderings["se"]).to_numpy()
    best = int(np.argmax(z))
    best_estimate, best_se = orderings[["estimate", "se"]].iloc[best]
    estimate = max(0.0, float(orderings["estimate"].median()))
    half_width = -ndtri((1 - confidence) / (2 * count)) * best_se
    return {
        "estimate": estimate,
        "lower": min(estimate, max(0.0, best_estimate - half_width)),
        "upper": max(estimate, best_estimate + half_width),
        "p_value": min(1.0, count * ndtr(-z[best])),
        "best_ordering": best,
        "best_estimate": best_estimate,
        "best_se": best_se,
        "best_lower": best_estimate - half_width,
        "best_upper": best_estimate + half_width,
        "best_p_two_sided": min(1.0, 2 * count * ndtr(-abs(z[best]))),
    }
