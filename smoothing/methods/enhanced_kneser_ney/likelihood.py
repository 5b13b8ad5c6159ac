"""The likelihood of a held-out sample under a network, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from smoothing.estimators.method import MAX_ORDER
from smoothing.methods.enhanced_kneser_ney.drawing import ROWS
from smoothing.methods.enhanced_kneser_ney.network import (
    BLOCK,
    LIMIT,
    Network,
    Units,
    backward,
    forward,
)
from smoothing.methods.enhanced_kneser_ney.predictors import CODES
from smoothing.methods.enhanced_kneser_ney.sample import Sample
from smoothing.numerics.arrays import Counts, Floats, Packed, Singles
from smoothing.numerics.kernel import kernel

BATCH = 256  # tokens at a time, at most
PENALTY = 3e-4  # times (θ² + φ²)/2 of each row. Only ratios count, so both would drift.


class Likelihood:
    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._starts = _Starts(
            *(np.append(0, n.cumsum(dtype=np.int64)) for n in (sample.steps, sample.rows))
        )
        blocks = -(-BATCH * ROWS * int(sample.steps.max(initial=1)) // BLOCK)
        self._buffers = _Buffers(
            np.zeros((2 * CODES, blocks * BLOCK), np.uint64),
            Units(*(np.zeros((blocks, *units.shape), np.float32) for units in Units.zeros())),
            Units.zeros(),
            np.zeros((2, blocks * BLOCK), np.float32),
            np.zeros((MAX_ORDER, 5)),
        )

    def __call__(self, network: Network, tokens: Counts) -> Floats:
        """Return ln p of each of these tokens of the sample."""
        logs = np.empty(len(tokens))
        for at in range(0, len(tokens), BATCH):
            self._forward(network, tokens[at : at + BATCH], logs[at : at + BATCH])
        return logs

    def gradient(self, network: Network, batch: Counts) -> Network:
        """Return the gradient of the batch's Σ ln p less the penalty."""
        gradient = Network(*map(np.zeros_like, network))
        _backward(
            network, self._forward(network, batch, np.empty(len(batch))), self._buffers, gradient
        )
        return gradient

    def codes(self, tokens: Counts) -> Packed:
        """Return the predictors of these tokens' rows, with a column for each row."""
        batches = (tokens[at : at + BATCH] for at in range(0, len(tokens), BATCH))
        return np.hstack(
            [self._buffers.codes[:, : self._gather(batch)].copy() for batch in batches]
        )

    def _gather(self, batch: Counts) -> int:
        return _gather(self.sample, self._starts, batch, self._buffers.codes)

    def _forward(self, network: Network, batch: Counts, logs: Floats) -> int:
        rows = self._gather(batch)
        _forward(network, rows, self._buffers)
        _chain(self.sample, self._starts, batch, self._buffers, logs)
        return rows


class _Starts(NamedTuple):
    steps: Counts  # the first step of each token, and the end
    rows: Counts  # the first row of each step, and the end


class _Buffers(NamedTuple):
    codes: Packed  # a column for each row of a batch
    units: Units  # for each block of those columns
    slopes: Units  # of one block
    factors: Singles  # exp θ and exp φ of each column, and then the slopes of ln p in θ and φ
    steps: Floats  # what `_chain` saves on its way up one token's steps


@kernel
def _gather(sample: Sample, starts: _Starts, batch: Counts, codes: Packed) -> int:
    column = 0
    for token in batch:
        for step in range(starts.steps[token], starts.steps[token + 1]):
            for row in range(starts.rows[step], starts.rows[step + 1]):
                for k in range(CODES):
                    codes[k, column] = sample.ngram_codes[row, k]
                    codes[CODES + k, column] = sample.context_codes[step, k]
                column += 1
    return column


@kernel
def _block(units: Units, b: int) -> Units:
    return Units(units.inputs[b], units.first[b], units.second[b], units.outputs[b])


@kernel
def _forward(network: Network, columns: int, buffers: _Buffers) -> None:
    for start in range(0, columns, BLOCK):
        units, size = _block(buffers.units, start // BLOCK), min(BLOCK, columns - start)
        forward(network, buffers.codes, start, size, units)
        for j in range(2):
            for i in range(size):
                buffers.factors[j, start + i] = math.exp(
                    min(max(units.outputs[j, i], -LIMIT), LIMIT)
                )


@kernel
def _backward(network: Network, columns: int, buffers: _Buffers, gradient: Network) -> None:
    for start in range(0, columns, BLOCK):
        units = _block(buffers.units, start // BLOCK)
        for j in range(2):
            for i in range(BLOCK):
                slope = buffers.factors[j, start + i] - PENALTY * units.outputs[j, i]
                buffers.slopes.outputs[j, i] = slope if start + i < columns else 0
        backward(network, units, buffers.slopes, gradient)


@kernel
def _chain(sample: Sample, starts: _Starts, batch: Counts, buffers: _Buffers, logs: Floats) -> None:
    """Go up each token's steps for p = own + backoff·p′, and down again for the slopes of ln p."""
    factors, shares, saved = buffers.factors, sample.shares, buffers.steps
    column = 0
    for t in range(len(batch)):
        first, last = starts.steps[batch[t]], starts.steps[batch[t] + 1]
        shift = column - starts.rows[first]  # from a row to its column
        p = np.float64(sample.floor[batch[t]])
        for step in range(first, last):
            with_own = kept = released = 0.0
            for row in range(starts.rows[step], starts.rows[step + 1]):
                k, e = factors[0, row + shift], factors[1, row + shift]
                with_own += shares[row, 0] * k + shares[row, 1] * e
                kept, released = kept + shares[row, 2] * k, released + shares[row, 3] * e
            own = sample.own[step] * factors[0, starts.rows[step] + shift] / with_own
            backoff, values = released / (kept + released), saved[step - first]
            values[0], values[1], values[2], values[3], values[4] = (
                p,
                own,
                backoff,
                with_own,
                kept + released,
            )
            p = (own + backoff * p) * (sample.affinity[batch[t]] if step == first else 1)
        logs[t], slope = math.log(p), 1 / p
        for step in range(last - 1, first - 1, -1):
            slope *= sample.affinity[batch[t]] if step == first else 1
            values = saved[step - first]
            own, backoff = values[1], values[2]
            by_own, by_lower = slope * own / values[3], slope * values[0] / values[4]
            for row in range(starts.rows[step], starts.rows[step + 1]):
                share = shares[row]
                factors[0, row + shift] *= -by_lower * backoff * share[2] - by_own * share[0]
                factors[1, row + shift] *= by_lower * (1 - backoff) * share[3] - by_own * share[1]
            factors[0, starts.rows[step] + shift] += slope * own
            slope *= backoff
        column = starts.rows[last] + shift
