"""Smoothing of counts by penalized Poisson likelihood.

A large count pins the curve down, and a small one barely pulls at it. So one penalty smooths very
locally where counts are large and widely where they are sparse, and zeros need no special care.
The penalty's weight, which sets the span, maximizes the marginal likelihood of the counts.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothing.numerics.arrays import Floats

_LOG_WEIGHT_RANGE = (-2.0, 4.0)  # powers of ten
_LOG_WEIGHT_STEP = 0.5


def smooth_log_rates(
    counts: Floats, exposure: Floats, roughness: Sequence[Any], anchor: Any
) -> Floats:
    """Find the smooth g for which counts ~ Poisson(exposure·exp(g)).

    Each sparse matrix R of `roughness` adds weight·|R·g|²/2 to the penalty, with a weight chosen
    from the data. `anchor` adds |A·g|²/2, has full rank, and decides where there are no data.
    """
    fixed, *weighted = _bands([matrix.T @ matrix for matrix in (anchor, *roughness)])
    tried: dict[tuple[float, ...], tuple[float, Floats]] = {}
    best = (1.0,) * len(weighted)
    start = np.log((counts + 0.5) / np.where(exposure > 0, exposure, 0.5))
    while True:
        for point in _around(best):
            if point not in tried:
                penalty = fixed + sum(10**x * band for x, band in zip(point, weighted, strict=True))
                tried[point] = _maximize(counts, exposure, penalty, tried.get(best, (0, start))[1])
        previous, best = best, max(tried, key=lambda point: tried[point][0])
        if best == previous:
            return tried[best][1]


def _around(point: tuple[float, ...]) -> list[tuple[float, ...]]:
    low, high = _LOG_WEIGHT_RANGE
    return [point] + [
        (*point[:i], x + step, *point[i + 1 :])
        for i, x in enumerate(point)
        for step in (-_LOG_WEIGHT_STEP, _LOG_WEIGHT_STEP)
        if low <= x + step <= high
    ]


def _bands(matrices: list[Any]) -> list[Floats]:
    """Store symmetric matrices as their lower diagonals, a form that LAPACK factors quickly."""
    entries = [matrix.tocoo() for matrix in matrices]
    width = max(int((entry.row - entry.col).max(initial=0)) for entry in entries)
    bands = [np.zeros((width + 1, entry.shape[0])) for entry in entries]
    for band, entry in zip(bands, entries, strict=True):
        below = entry.row >= entry.col
        band[(entry.row - entry.col)[below], entry.col[below]] = entry.data[below]
    return bands


def _maximize(counts: Floats, exposure: Floats, penalty: Floats, g: Floats) -> tuple[float, Floats]:
    """Find g by Newton's method. Return Laplace's log marginal likelihood, and g."""
    from scipy.linalg import cho_solve_banded, cholesky_banded
    from scipy.linalg.blas import dsbmv

    penalty = np.asfortranarray(penalty)

    def pull(g: Floats) -> Any:
        return dsbmv(len(penalty) - 1, 1.0, penalty, g, lower=1)

    def expected(g: Floats) -> Floats:
        return exposure * np.exp(np.minimum(g, 100))

    def objective(g: Floats) -> float:
        return float(counts @ g - expected(g).sum() - g @ pull(g) / 2)

    for _ in range(200):
        curvature = penalty.copy(order="F")
        curvature[0] += expected(g)
        factor = cholesky_banded(curvature, lower=True, check_finite=False)
        slope = counts - expected(g) - pull(g)
        step = cho_solve_banded((factor, True), slope, check_finite=False)
        if slope @ step < 1e-4:
            break
        before = objective(g)
        while objective(g + step) < before and np.abs(step).max() > 1e-9:
            step /= 2
        g = g + step
    prior = cholesky_banded(penalty, lower=True, check_finite=False)
    return objective(g) + float(np.log(prior[0] / factor[0]).sum()), g
