"""The network that computes θ and φ from an n-gram's predictors: two small ReLU layers.

An array has a row for each input or unit and a column for each n-gram, so the kernels run along
rows on vector registers. We do not use BLAS, because an n-gram's result must depend neither on its
neighbours nor on the number of threads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smoothing.methods.enhanced_kneser_ney.predictors import CODES
from smoothing.numerics.arrays import Packed, Singles
from smoothing.numerics.kernel import kernel, summing_kernel, unsigned

INPUTS = 2 * CODES * 8
WIDTH = 32
OUTPUTS = 2
LIMIT = 12  # of |θ| and |φ|, for predictors unlike any in the sample
BLOCK = 128  # columns at a time, which stay in the first-level cache


class Network(NamedTuple):
    """Each layer has a row for each of its units: its weights, and last its bias."""

    first: Singles
    second: Singles
    last: Singles

    def __call__(self, codes: Sequence[Packed] | Packed) -> Singles:
        """Return exp θ and exp φ for each column of codes."""
        outputs = np.empty((OUTPUTS, len(codes[0])), np.float32)
        _apply(self, np.array(codes), Units.zeros(), outputs)
        return np.exp(np.clip(outputs, -LIMIT, LIMIT, out=outputs), out=outputs)

    def toward(self, other: "Network", share: float) -> "Network":
        return Network(*(a + np.float32(share) * (b - a) for a, b in zip(self, other, strict=True)))


SHAPES = ((WIDTH, INPUTS + 1), (WIDTH, WIDTH + 1), (OUTPUTS, WIDTH + 1))


class Units(NamedTuple):
    """Each layer's values for a block of columns, or the slopes with respect to those values."""

    inputs: Singles
    first: Singles
    second: Singles
    outputs: Singles

    @classmethod
    def zeros(cls) -> "Units":
        sizes = INPUTS, WIDTH, WIDTH, OUTPUTS
        return cls(*(np.zeros((size, BLOCK), np.float32) for size in sizes))


@kernel
def _apply(network: Network, codes: Packed, units: Units, outputs: Singles) -> None:
    for start in range(0, codes.shape[1], BLOCK):
        size = min(BLOCK, codes.shape[1] - start)
        forward(network, codes, start, size, units)
        for j in range(OUTPUTS):
            for i in range(size):
                outputs[j, start + i] = units.outputs[j, i]


@kernel
def forward(network: Network, codes: Packed, start: int, size: int, units: Units) -> None:
    """Compute the units for `size` columns. The rest of the block keeps stale values."""
    for j in range(INPUTS):
        code, shift, inputs = codes[j // 8, start:], unsigned(j % 8 * 8), units.inputs[j]
        for i in range(size):
            inputs[i] = np.int32(code[i] >> shift & unsigned(255))
    _layer(network.first, units.inputs, np.float32(0), units.first)
    _layer(network.second, units.first, np.float32(0), units.second)
    _layer(network.last, units.second, np.float32(-np.inf), units.outputs)


@kernel
def backward(network: Network, units: Units, slopes: Units, gradient: Network) -> None:
    """Propagate `slopes.outputs` back through the layers, and add the result to `gradient`."""
    _add_gradient(slopes.outputs, units.second, gradient.last)
    _pass_back(network.last, slopes.outputs, units.second, slopes.second)
    _add_gradient(slopes.second, units.first, gradient.second)
    _pass_back(network.second, slopes.second, units.first, slopes.first)
    _add_gradient(slopes.first, units.inputs, gradient.first)


@summing_kernel
def _layer(weights: Singles, x: Singles, floor: np.float32, out: Singles) -> None:
    """Take two units and four inputs at a time, so that memory keeps up with the arithmetic."""
    for j in range(0, len(out), 2):
        u, v, one, two = weights[j], weights[j + 1], out[j], out[j + 1]
        for i in range(BLOCK):
            one[i], two[i] = u[len(x)], v[len(x)]
        for k in range(0, len(x), 4):
            u0, u1, u2, u3 = u[k], u[k + 1], u[k + 2], u[k + 3]
            v0, v1, v2, v3 = v[k], v[k + 1], v[k + 2], v[k + 3]
            for i in range(BLOCK):
                a, b, c, d = x[k, i], x[k + 1, i], x[k + 2, i], x[k + 3, i]
                one[i] += u0 * a + u1 * b + u2 * c + u3 * d
                two[i] += v0 * a + v1 * b + v2 * c + v3 * d
        for i in range(BLOCK):
            one[i], two[i] = max(one[i], floor), max(two[i], floor)


@summing_kernel
def _pass_back(weights: Singles, above: Singles, units: Singles, slopes: Singles) -> None:
    for k in range(len(slopes)):
        slope = slopes[k]
        for i in range(BLOCK):
            slope[i] = 0
        for j in range(0, len(above), 2):
            u, v = weights[j, k], weights[j + 1, k]
            for i in range(BLOCK):
                slope[i] += u * above[j, i] + v * above[j + 1, i]
        for i in range(BLOCK):
            slope[i] = slope[i] if units[k, i] > 0 else np.float32(0)


@summing_kernel
def _add_gradient(slopes: Singles, x: Singles, gradient: Singles) -> None:
    for j in range(len(slopes)):
        slope, bias = slopes[j], np.float32(0)
        for k in range(0, len(x), 4):
            a = b = c = d = np.float32(0)
            for i in range(BLOCK):
                a, b = a + slope[i] * x[k, i], b + slope[i] * x[k + 1, i]
                c, d = c + slope[i] * x[k + 2, i], d + slope[i] * x[k + 3, i]
            gradient[j, k] += a
            gradient[j, k + 1] += b
            gradient[j, k + 2] += c
            gradient[j, k + 3] += d
        for i in range(BLOCK):
            bias += slope[i]
        gradient[j, len(x)] += bias
