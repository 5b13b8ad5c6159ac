"""The maximum of a function of one parameter, from its slope."""

from collections.abc import Callable


def summit(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where a slope that falls through zero does so; `low` or `high` if that is beyond them."""
    from scipy.optimize import brentq  # slow to import, and Kneser-Ney never needs it

    if slope(low) <= 0:
        return low
    if slope(high) >= 0:
        return high
    return float(brentq(slope, low, high, xtol=1e-12))
