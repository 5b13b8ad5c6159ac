"""The weights of a linear mixture of models, p(w|h) = Σ_i λ_i·p_i(w|h)."""

import numpy as np

from smoothing.numerics.arrays import Floats

MAX_STEPS = 1000
TOLERANCE = 1e-7


def fit_weights(probability: Floats) -> Floats:
    """Fit λ by expectation maximization. Rows of `probability` are models, and columns tokens."""
    probability = probability[:, probability.sum(axis=0) > 0]
    weights = np.full(len(probability), 1 / len(probability))
    for _ in range(MAX_STEPS if probability.size else 0):
        before = weights
        weights = before * (probability @ (1 / (before @ probability))) / probability.shape[1]
        if abs(weights - before).max() < TOLERANCE:
            break
    return weights
