"""The maximum of a function of one parameter, from its slope."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple


class Summit(NamedTuple):
    place: float
    at_limit: bool
    iterations: int  # evaluations of the slope


def summit(slope: Callable[[float], float], low: float, high: float) -> Summit:
    """Where a slope that falls through zero does so; `low` or `high` if that is beyond them."""
    from scipy.optimize import brentq  # slow to import, and Kneser-Ney never needs it

    slope = remembered = cache(slope)
    if slope(low) <= 0:
        place = low
    elif slope(high) >= 0:
        place = high
    else:
        place = float(brentq(slope, low, high, xtol=1e-12))
    return Summit(place, place in (low, high), remembered.cache_info().currsize)
