"""Limited-memory BFGS (Nocedal 1980) for a concave function of very many variables.

Its history is in single precision, and takes a quarter of the memory that SciPy's solver would.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Floats, Singles
from smoothing.numerics.kernel import kernel, summing_kernel

HISTORY = 6
_HALVINGS = 40
_SUFFICIENT = 1e-4  # of the gain that the slope promises


class Reached(NamedTuple):
    point: Floats
    value: float


def ascend(function: Callable[[Floats], tuple[float, Singles]], size: int) -> Iterator[Reached]:
    """Each step from 0, until none gains anything.

    `function` gives the value and the gradient. It should have a curvature near 1.
    """
    point, history = np.zeros(size), deque[tuple[Singles, Singles, float]](maxlen=HISTORY)
    value, gradient = function(point)
    while True:
        yield Reached(point, value)
        direction = _direction(gradient, history)
        slope = _dot(direction, gradient)
        length = 1.0 if history else 1 / max(float(abs(direction).max()), 1)
        for _ in range(_HALVINGS if slope > 0 else 0):
            _add(length, direction, trial := point.copy())
            new_value, new_gradient = function(trial)
            if new_value > value + _SUFFICIENT * length * slope:
                break
            length /= 2
        else:
            return
        direction *= np.float32(length)
        gradient -= new_gradient
        if (curvature := _dot(direction, gradient)) > 0:
            history.append((direction, gradient, curvature))
        point, value, gradient = trial, new_value, new_gradient


def _direction(gradient: Singles, history: deque[tuple[Singles, Singles, float]]) -> Singles:
    """The two-loop recursion."""
    direction, shares = gradient.copy(), []
    for step, change, curvature in reversed(history):
        shares.append(_dot(step, direction) / curvature)
        _add(-shares[-1], change, direction)
    if history:
        _, change, curvature = history[-1]
        direction *= np.float32(curvature / _dot(change, change))
    for step, change, curvature in history:
        _add(shares.pop() - _dot(change, direction) / curvature, step, direction)
    return direction


@summing_kernel
def _dot(a: Singles, b: Singles) -> float:
    total = 0.0
    for i in range(len(a)):
        total += np.float64(a[i]) * b[i]
    return total


@kernel
def _add(factor: float, a: Singles, total: Floats | Singles) -> None:
    for i in range(len(a)):
        total[i] += factor * a[i]
