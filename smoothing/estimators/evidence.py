"""The evidence of Dirichlet-multinomial models, and its maxima (MacKay and Peto 1995, section 3).

    evidence = Π_j [ Γ(α)/Γ(F_j + α) · Π_i Γ(F_ij + u_i)/Γ(u_i) ],    α = Σ_i u_i

F_ij counts word i after context j, and F_j = Σ_i F_ij. A histogram groups the equal factors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Counts, Floats
from smoothing.numerics.kernel import kernel
from smoothing.numerics.optimize import Maximum, find_maximum
from smoothing.statistics.tables import Table

# Where every context has one follower the evidence grows as α falls, and where all contexts look
# alike it grows as α rises, in both cases without end.
MIN_ALPHA, MAX_ALPHA = 1e-2, 1e7


class Histogram(NamedTuple):
    counts: Floats  # F_ij, or F_j
    times: Floats  # how many factors have it


def histogram_of(table: Table) -> Histogram:
    """Convert a table whose columns are counts."""
    return Histogram(table.column.astype(np.float64), np.ascontiguousarray(table.values[0]))


def no_maximum(alpha: Maximum, name: str = "α") -> list[str]:
    """Return a warning if α ended at one of its limits."""
    message = (
        f"the evidence has no maximum for {name} between {MIN_ALPHA:g} and {MAX_ALPHA:g}, as is "
        f"usual for a tiny or repetitive text or a small vocabulary; using {alpha.value:.3g}."
    )
    return [message] if alpha.at_limit else []


def best_measure(
    word: Counts, pairs: Histogram, contexts: Histogram, words: int
) -> tuple[Floats, Maximum]:
    """Find the u of greatest evidence. `word` is the i of each pair, ascending; others get u = 0.

    The slope in u_i is zero where Σ_j ψ(F_ij + u_i) − ψ(u_i) equals K(α) = Σ_j ψ(F_j + α) − ψ(α).
    Given α that fixes every u_i on its own; what remains is to find the α that they add up to.
    """
    starts = np.searchsorted(word, np.arange(words + 1))

    def measure(alpha: float) -> Floats:
        u = np.zeros(words)
        _solve_words(starts, pairs.counts, pairs.times, _context_slope(contexts, alpha) / alpha, u)
        return u

    return _consistent(measure)


def mackay_measure(
    word: Counts, pairs: Histogram, contexts: Histogram, words: int
) -> tuple[Floats, Maximum]:
    """Approximate `best_measure` by the paper's equations 32 to 35, which assume u_i < 1 < α."""
    from scipy.special import digamma, polygamma

    v, g, h = (
        np.bincount(word, pairs.times * terms, words)
        for terms in (
            1,
            digamma(pairs.counts) - digamma(1),
            polygamma(1, 1) - polygamma(1, pairs.counts),
        )
    )

    def measure(alpha: float) -> Floats:
        total = contexts.counts
        k = (
            contexts.times * (np.log1p(total / alpha) + total / (2 * alpha * (total + alpha)))
        ).sum()
        u: Floats = 2 * v / (k - g + np.sqrt((k - g) ** 2 + 4 * h * v))
        return u

    return _consistent(measure)


def _consistent(measure: Callable[[float], Floats]) -> tuple[Floats, Maximum]:
    """Find the α whose u add up to it. If every α does, the margin keeps rounding from deciding."""
    alpha = _search(lambda alpha: math.log(measure(alpha).sum() / alpha) - 1e-13)
    u = measure(alpha.value)
    return u * (alpha.value / u.sum()), alpha


def best_alpha(mean: Floats, pairs: Histogram, contexts: Histogram) -> Maximum:
    """Find the α of greatest evidence when u_i = α·mean_i, given the mean of each pair."""

    def slope(alpha: float) -> float:
        gain = _total_slope(pairs.counts, pairs.times, alpha * mean)
        return math.log(gain / _context_slope(contexts, alpha)) - 1e-13

    return _search(slope)


def ln_evidence(u: Floats, pairs: Histogram, alpha: float, contexts: Histogram) -> float:
    """Compute the logarithm of the evidence. `u` holds the u_i of each pair."""
    from scipy.special import gammaln

    gain = pairs.times @ (gammaln(pairs.counts + u) - gammaln(u))
    return float(gain - contexts.times @ (gammaln(contexts.counts + alpha) - gammaln(alpha)))


def _search(slope: Callable[[float], float]) -> Maximum:
    found = find_maximum(lambda x: slope(math.exp(x)), math.log(MIN_ALPHA), math.log(MAX_ALPHA))
    return found._replace(value=math.exp(found.value))


def _context_slope(contexts: Histogram, alpha: float) -> float:
    return _total_slope(contexts.counts, contexts.times, np.full(len(contexts.counts), alpha))


@kernel
def _total_slope(count: Floats, times: Floats, u: Floats) -> float:
    """The slope of Σ times·ln(Γ(count + u)/Γ(u)) in ln u."""
    total = 0.0
    for i in range(len(count)):
        total += times[i] * u[i] * reciprocal_sums(u[i], count[i])[0]
    return total


@kernel
def _solve_words(starts: Counts, count: Floats, times: Floats, k: float, u: Floats) -> None:
    # u·(Σ ψ(f + u) − ψ(u)) − k·u is concave, so Newton's steps descend to its root from above.
    for i in range(len(u)):
        for row in range(starts[i], starts[i + 1]):
            u[i] += times[row] * count[row] / k
        step = u[i]
        while step > 1e-9 * u[i]:
            first = second = 0.0
            for row in range(starts[i], starts[i + 1]):
                sums = reciprocal_sums(u[i], count[row])
                first += times[row] * sums[0]
                second += times[row] * sums[1]
            step = u[i] * (first - k) / (first - k - u[i] * second)
            u[i] -= step


@kernel
def reciprocal_sums(u: float, count: float) -> tuple[float, float]:
    """Σ 1/(u + k) and Σ 1/(u + k)² over k < count: differences of the di- and trigamma function."""
    first = second = 0.0
    direct = min(count, 12.0)
    for k in range(int(direct)):
        term = 1 / (u + k)
        first += term
        second += term * term
    if count > direct:  # the rest by the Euler-Maclaurin formula
        a, b = 1 / (u + direct), 1 / (u + count)
        first += math.log1p((count - direct) * a) + (a - b) / 2 + (a**2 - b**2) / 12
        first += (a**6 - b**6) / 252 - (a**4 - b**4) / 120
        second += (count - direct) * a * b + (a**2 - b**2) / 2 + (a**3 - b**3) / 6
    return first, second
