"""What each step of an ordering does to any least-squares fit on the design."""

import numpy as np

from omicsmed._compiled import Floats, Ints, fast
from omicsmed.stats.kernels.fits import ALIASED, add_products, backward, factor, forward


@fast
def downdates(
    data: Floats, edges: Ints, gain: Floats, inflation: Floats, y_residual: Floats, cholesky: Floats
) -> bool:
    """Fill in one ordering's `Downdates`, and in `cholesky` the Gram matrix's factors.

    `data` is (d + 1) x n: the basis, then the response, with the subjects in that order. `edges`
    are those of the `Segments`. `gain` is steps x d, `inflation` and `y_residual` have a value a
    step, and `cholesky` is segments x d x d: the basis's lower factor at each segment's end.
    Returns whether the exposure can be told from the covariates on every prefix.
    """
    d, n = len(data) - 1, data.shape[1]
    gram, lower, least = np.zeros((d + 1, d + 1)), np.zeros((d + 1, d + 1)), np.zeros(d + 1)
    ones, done, rank, segment = np.ones(n), 0, 0, len(cholesky)
    # The prefixes grow, so the steps run backwards: prefix n - t is the one after step t - 1.
    for t in range(edges[-1], -1, -1):
        add_products(data, ones, done, n - t, gram)
        for a in range(d + 1):
            least[a] = ALIASED * gram[a, a]
        factor(gram, least, lower)
        done, rank_before, rank = n - t, rank, 0
        for a in range(d):
            rank += lower[a, a] > 0
        if lower[d - 1, d - 1] == 0:
            return False
        if t < edges[-1] and rank > rank_before:
            inflation[t] = y_residual[t] = 0.0
            gain[t].fill(0)
        if t == 0:
            break
        if t == edges[segment]:
            segment -= 1
            for a in range(d):
                for b in range(d):
                    cholesky[segment, a, b] = lower[a, b]
        leaver = gain[t - 1]
        for a in range(d):
            leaver[a] = data[a, done]
        forward(lower, d, leaver)
        spread, missed = 1.0, data[d, done]
        for a in range(d):
            spread, missed = spread + leaver[a] * leaver[a], missed - leaver[a] * lower[d, a]
        backward(lower, d, leaver)
        inflation[t - 1], y_residual[t - 1] = spread, missed / spread
    return True
