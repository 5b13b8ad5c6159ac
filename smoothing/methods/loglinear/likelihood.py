"""A log-linear model with a feature for each n-gram, in time linear in the n-grams (Eisner 2011).

    u(hw) = exp(θ(hw))·u(h′w),    Z(h) = Z(h′) + Σ_w u(hw) − u(h′w)  over the followers of h

A word never seen after h has the same u as after h′, so only the followers change Z.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Floats, Ids
from smoothing.numerics.kernel import kernel

EMPTY = 1  # the context of the unigrams


class Features(NamedTuple):
    """All n-grams, shorter before longer: first the words by id, and then order by order.

    N-gram 0 (<s>, never predicted) stands for the suffix of a word, with u = 1. Context 0 stands
    for the parent of the empty context, with Z = V.
    """

    suffix: Ids  # of each n-gram
    context: Ids
    parent: Ids  # of each context
    words: int  # V


class Tokens(NamedTuple):
    """The counts of a text that the likelihood needs."""

    matches: Floats  # for each n-gram, the tokens that end in it
    contexts: Floats  # for each context, the tokens whose longest context in the model it is


def normalizers(features: Features, theta: Floats) -> tuple[Floats, Floats]:
    """Compute u for each n-gram and Z for each context."""
    u, z = np.empty(len(theta)), np.zeros(len(features.parent))
    _normalize(features, np.exp(theta, out=u), z)
    return u, z


def log_likelihood(features: Features, theta: Floats, tokens: Tokens) -> tuple[float, Floats]:
    """Return the value and its gradient, which is each feature's count less its expected count."""
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        u, z = normalizers(features, theta)
        value = (tokens.matches * theta).sum() - (tokens.contexts * np.log(z)).sum()
        expected = np.zeros(len(theta))
        _expect(features, u, np.divide(tokens.contexts, z, out=z), expected)
        gradient = np.subtract(tokens.matches, expected, out=expected)
    return float(value) if math.isfinite(value) else -math.inf, gradient


@kernel
def _normalize(features: Features, u: Floats, z: Floats) -> None:
    """Compute u and Z in place. On entry, `u` holds exp θ."""
    u[0], z[0] = 1, features.words
    for g in range(1, len(u)):
        lower = u[features.suffix[g]]
        u[g] *= lower
        z[features.context[g]] += u[g] - lower
    for h in range(1, len(z)):
        z[h] += z[features.parent[h]]


@kernel
def _expect(features: Features, u: Floats, reach: Floats, expected: Floats) -> None:
    """Compute expected counts. `reach` is tokens/Z, and is summed over the contexts ending in h.

    All of those give w the weight u(hw), except where a longer n-gram exists and corrects it.
    """
    for h in range(len(reach) - 1, 0, -1):
        reach[features.parent[h]] += reach[h]
    for g in range(len(u) - 1, 0, -1):
        weight, suffix = reach[features.context[g]], features.suffix[g]
        expected[g] += weight * u[g]
        expected[suffix] += expected[g] - weight * u[suffix]
    expected[0] = 0
