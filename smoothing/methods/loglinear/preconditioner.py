"""A change of variables under which the objective is about equally curved in all directions.

In s = log u the likelihood is nearly a sum of separate terms, and the prior ties each n-gram to its
suffix, which makes a tree. The change is the Cholesky factor of that curvature. The objective is
much flatter when all followers of a context rise together, so each context has a variable for that.
None of this moves the maximum, but L-BFGS reaches it in fewer steps.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothing.methods.loglinear.likelihood import Features
from smoothing.numerics.arrays import Floats, Singles
from smoothing.numerics.kernel import kernel

_DISCOUNT = 0.7  # about what the prior takes from the expected count of an n-gram


class Preconditioner(NamedTuple):
    pull: Singles  # how far an n-gram's s follows its suffix's
    own: Singles  # how far s moves per unit of its own variable; 0 if it has no weight
    shared: Singles  # the same for a context's variable

    @classmethod
    def of(cls, features: Features, matches: Floats, variance: float) -> "Preconditioner":
        pull, own = np.zeros((2, len(matches)), np.float32)
        preconditioner = cls(pull, own, np.zeros(len(features.parent), np.float32))
        _factorize(features, matches, 1 / variance, np.zeros(len(matches)), preconditioner)
        return preconditioner

    @property
    def size(self) -> int:
        return len(self.own) + len(self.shared)

    def theta(self, features: Features, point: Floats, start: Floats) -> Floats:
        theta = np.empty(len(start))
        _to_theta(features, self, point, start, theta)
        return theta

    def gradient(self, features: Features, by_theta: Floats) -> Singles:
        gradient = np.zeros(self.size, np.float32)
        _from_theta(features, self, by_theta, np.zeros(len(by_theta)), gradient)
        return gradient


@kernel
def _factorize(
    features: Features, matches: Floats, prior: float, above: Floats, out: Preconditioner
) -> None:
    """An n-gram is expected about once for each longer one that backs off to it."""
    for g in range(len(matches) - 1, 0, -1):
        out.pull[g] = 1
        if matches[g]:
            curvature = above[g] if above[g] else matches[g] - _DISCOUNT
            out.pull[g], out.own[g] = prior / (curvature + prior), 1 / math.sqrt(curvature + prior)
            above[features.suffix[g]] += _DISCOUNT + curvature * out.pull[g]
            out.shared[features.context[g]] += _DISCOUNT + prior
    for h in range(len(out.shared)):
        out.shared[h] = 1 / math.sqrt(out.shared[h]) if out.shared[h] else 0


@kernel
def _to_theta(
    features: Features, preconditioner: Preconditioner, point: Floats, start: Floats, out: Floats
) -> None:
    out[0] = 0
    for g in range(1, len(out)):  # the change in s
        h = features.context[g]
        together = preconditioner.shared[h] * point[len(out) + h] if preconditioner.own[g] else 0
        out[g] = (
            preconditioner.pull[g] * out[features.suffix[g]]
            + preconditioner.own[g] * point[g]
            + together
        )
    for g in range(len(out) - 1, 0, -1):
        out[g] += start[g] - out[features.suffix[g]]


@kernel
def _from_theta(
    features: Features, preconditioner: Preconditioner, by_theta: Floats, by_s: Floats, out: Singles
) -> None:
    for g in range(len(by_theta) - 1, 0, -1):
        slope, h = by_s[g] + by_theta[g], features.context[g]
        by_s[features.suffix[g]] += preconditioner.pull[g] * slope - by_theta[g]
        out[g] = preconditioner.own[g] * slope
        out[len(by_theta) + h] += preconditioner.shared[h] * slope if preconditioner.own[g] else 0
