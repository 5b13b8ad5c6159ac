"""Making each context of a backoff model sum to one, and what an n-gram adds to its entropy.

For a context h, `listed` is Σ p(w|h) and `lower` is Σ p(w|h′), both over the words that h lists.
"""

import numpy as np

from smoothing.numerics.arrays import Floats

_MIN_MASS = 1e-7  # below this, 1 − Σp is only the rounding error of single precision
TOLERANCE = 2e-5  # how far from 1 the six decimals of an ARPA file may leave a sum
_MAX_WEIGHT = 1000  # a larger backoff weight would magnify that rounding error too much


def backoff_weights(listed: Floats, lower: Floats) -> Floats:
    """b(h) = (1 − listed)/(1 − lower)."""
    return np.maximum(1 - listed, _MIN_MASS) / np.maximum(1 - lower, _MIN_MASS)


def totals(listed: Floats, lower: Floats, weight: Floats) -> Floats:
    """Return Σ p(w|h) over the whole vocabulary, given that h′ sums to one."""
    return listed + weight * np.maximum(1 - lower, 0)


def repaired(listed: Floats, lower: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return a factor for each context's listed probabilities, and its new backoff weight.

    As far as possible only the weight changes. If the listed words leave nothing over, or no other
    word could take what they leave, then the whole context is scaled.
    """
    weight, new = np.minimum(weight, _MAX_WEIGHT), backoff_weights(listed, lower)
    total = totals(listed, lower, weight)
    scales = (total > 0) & ((listed > 1 - TOLERANCE) | (new > _MAX_WEIGHT))
    factor = 1 / np.where(scales, total, 1)
    return factor, np.where(scales, weight * factor, new)


def entropy_gains(p: Floats, p_lower: Floats, listed: Floats, lower: Floats) -> Floats:
    """Return how much dropping an n-gram would raise its context's relative entropy, in nats.

    This is equation 5 of Stolcke (1998), without the factor p(h). Every array has one item for
    each n-gram.
    """
    old, new = backoff_weights(listed, lower), backoff_weights(listed - p, lower - p_lower)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.where(p > 0, p * np.log(p / (new * p_lower)), 0)
    gains: Floats = own + np.maximum(1 - listed, 0) * np.log(old / new)
    return gains
