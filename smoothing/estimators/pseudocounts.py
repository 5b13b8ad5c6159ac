"""The λ of `add` and `backoff-add` that gives held-out tokens the highest likelihood."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from smoothing.estimators.charts import tuning_chart
from smoothing.estimators.method import Fit, Smoother
from smoothing.numerics.arrays import Floats

# Of λ·V, the imagined tokens in a context. The upper limit is for λ itself.
MIN_TOKENS, MAX_LAMBDA = 1e-3, 100.0


def fit_pseudocount(
    smoother: Callable[[float], Smoother],
    probability: Callable[[float], Floats],
    weight: Floats,
    words: int,
) -> Fit:
    """`probability` is that of the held-out tokens under a λ, and `weight` their numbers."""
    from scipy.optimize import minimize_scalar

    @cache
    def loss(log_lambda: float) -> float:
        return -float(
            (weight * np.log(probability(math.exp(log_lambda)))).sum() / max(weight.sum(), 1)
        )

    grid = np.linspace(math.log(MIN_TOKENS / words), math.log(MAX_LAMBDA), 24)
    losses = np.array([loss(x) for x in grid])
    place, fallbacks = int(losses.argmin()), []
    if np.ptp(losses) < 1e-12:
        best = 1.0
        fallbacks = [
            "no held-out token has a word and a context that were seen before; using λ = 1."
        ]
    elif place in (0, len(grid) - 1):
        best = math.exp(grid[place])
        fallbacks = [
            "the held-out likelihood has no maximum, as is usual for a tiny or repetitive text; "
            f"using λ = {best:.3g}."
        ]
    else:
        best = math.exp(minimize_scalar(loss, bounds=grid[[place - 1, place + 1]]).x)
    chart = tuning_chart("λ", np.exp(grid), np.exp(losses), best, math.exp(loss(math.log(best))))
    return Fit(smoother(best), {"lambda": best}, [chart], fallbacks)
