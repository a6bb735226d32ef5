"""Compiled least-squares and logistic fits on a prefix of the subjects.

Data are variables x subjects. A variable that earlier ones determine on the prefix is left out,
as R's `lm` and `glm` leave it out.
"""

import math

import numpy as np

from omicsmed._compiled import Floats, fast

# Gives a separated logistic fit one finite optimum, far outside the range that probabilities
# are clipped to, and moves any other by about 1e-9.
RIDGE = 1e-7


@fast
def cross_products(data: Floats, weight: Floats, j: int, k: int, gram: Floats) -> None:
    """Fill the lower triangle of the weighted Gram matrix of the first `k` variables."""
    for a in range(k):
        for b in range(a + 1):
            total = 0.0
            for i in range(j):
                total += weight[i] * data[a, i] * data[b, i]
            gram[a, b] = total


@fast
def factor(gram: Floats, k: int, tolerance: float) -> None:
    """Cholesky in place over `k` variables, carrying row `k` along. Left-out columns become 0."""
    for a in range(k):
        scale, size = 0.0, gram[a, a]
        for b in range(a, k + 1):
            for c in range(a):
                gram[b, a] -= gram[b, c] * gram[a, c]
            if b == a and gram[a, a] > tolerance * size:
                scale = 1 / math.sqrt(gram[a, a])
            gram[b, a] *= scale


@fast
def solve(factored: Floats, k: int, coefficients: Floats) -> None:
    """Get the coefficients of variable `k` on the variables before it."""
    for a in range(k - 1, -1, -1):
        total = factored[k, a]
        for b in range(a + 1, k):
            total -= factored[b, a] * coefficients[b]
        coefficients[a] = total / factored[a, a] if factored[a, a] > 0 else 0.0


@fast
def predict(data: Floats, coefficients: Floats, k: int, stop: int, fitted: Floats) -> None:
    """Combine the first `k` variables for the first `stop` subjects."""
    for i in range(stop):
        fitted[i] = 0.0
    for a in range(k):
        coefficient = coefficients[a]
        for i in range(stop):
            fitted[i] += coefficient * data[a, i]


@fast
def logistic(
    data: Floats,
    outcome: Floats,
    present: Floats,
    j: int,
    stop: int,
    k: int,
    coefficients: Floats,
    chance: Floats,
) -> None:
    """Newton's method on `j` subjects from `coefficients`, giving `chance` for `stop` subjects.

    Of the first `k` variables, those with a 0 in `present` are left out.
    """
    eta, move, weight = np.empty(stop), np.empty(stop), np.empty(stop)
    hessian, step = np.empty((k + 1, k + 1)), np.empty(k)
    predict(data, coefficients, k, stop, eta)
    for _ in range(200):
        for i in range(stop):
            chance[i] = math.exp(-eta[i])
        for i in range(stop):
            chance[i] = 1 / (1 + chance[i])
            weight[i] = chance[i] * (1 - chance[i])
        cross_products(data, weight, j, k, hessian)
        for a in range(k):
            score = -RIDGE * coefficients[a]
            for i in range(j):
                score += data[a, i] * (outcome[i] - chance[i])
            hessian[k, a] = score
            hessian[a, a] = hessian[a, a] + RIDGE if present[a] else 0.0
        factor(hessian, k, 1e-15)
        solve(hessian, k, step)
        predict(data, step, k, stop, move)
        largest, length = 0.0, 1.0
        for i in range(stop):
            largest = max(largest, abs(move[i]))
        # A step that moves no log-odds by more than 1 always descends; a longer one may not.
        while largest * length > 1 and _gain(eta, move, outcome, j, coefficients, step, length) < 0:
            length /= 2
        for a in range(k):
            coefficients[a] += length * step[a]
        for i in range(stop):
            eta[i] += length * move[i]
        if largest < 1e-4:
            for i in range(stop):
                chance[i] += weight[i] * move[i]
            return


@fast
def _gain(
    eta: Floats, move: Floats, outcome: Floats, j: int, start: Floats, step: Floats, length: float
) -> float:
    """The rise in the penalized log-likelihood from a step of this length."""
    total = 0.0
    for i in range(j):
        sign = 1 - 2 * outcome[i]
        old, new = sign * eta[i], sign * (eta[i] + length * move[i])
        total += max(old, 0.0) + math.log1p(math.exp(-abs(old)))
        total -= max(new, 0.0) + math.log1p(math.exp(-abs(new)))
    for a in range(len(step)):
        total -= RIDGE * length * step[a] * (start[a] + length * step[a] / 2)
    return total
