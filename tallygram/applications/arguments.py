"""Checks of the applications' own arguments. Each returns the value, or raises a `UsageError`."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from smoothing.errors import UsageError, unknown_name


def whole_number(flag: str, value: object, least: int = 1, most: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        reach = f"to {most}" if most < math.inf else "up"
        raise UsageError(f"{flag} must be a whole number from {least} {reach}, not {value!r}.")
    return int(value)


def not_negative(flag: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise UsageError(f"{flag} must be a number from 0 up, not {value!r}.")
    return float(value)


def one_of(flag: str, value: str, allowed: Collection[str]) -> str:
    if value not in allowed:
        raise unknown_name(flag, str(value), allowed)
    return value
