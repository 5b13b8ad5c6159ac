"""A conditional log-linear model with a weight for each n-gram seen (Eisner 2011).

    p(w|h) = exp(Σ θ(g) over the n-grams g that hw ends in) / Z(h)

θ maximizes the log likelihood less Σθ²/(2σ²). It is a backoff model with the weight Z(h′)/Z(h).
Unlike every other method, it holds all n-grams in the memory of one process.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smoothing.estimators.charts import Chart, Grid, tuning_chart
from smoothing.estimators.held_out import NO_MAXIMUM
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Smoother,
    Statistics,
    option,
    positive_number,
)
from smoothing.methods.loglinear.corpus import Corpus, Slices, gather_corpus
from smoothing.methods.loglinear.likelihood import (
    EMPTY,
    Features,
    Tokens,
    log_likelihood,
    normalizers,
)
from smoothing.methods.loglinear.preconditioner import Preconditioner
from smoothing.methods.loglinear.weights import as_grid, as_parameters, extreme_weights
from smoothing.numerics.arrays import BOS, Floats, Singles
from smoothing.numerics.optimize import lbfgs
from smoothing.statistics.ngrams import Partition

OCTAVES = range(-6, 11)  # the values of log2 σ² that tuning may try
FIRST_OCTAVE = 1
MAX_STEPS = 2000
PATIENCE = 10  # the optimizer ends when so many steps have gained less than the tolerance
TOLERANCE, TUNING_TOLERANCE = 1e-6, 1e-4  # in nats per token
BYTES_PER_NGRAM = 230  # with its share of the contexts
DEFAULT_UP_TO = 300_000  # tokens times orders; beyond that it takes most of a comparison's time


class Optimizer:
    """Fits the weights θ. Each run starts from where the one before it ended."""

    def __init__(self, features: Features, statistics: Statistics) -> None:
        self.features, self._stage = features, statistics.stage
        self.theta = np.zeros(len(features.suffix))
        self.steps = 0

    def run(self, tokens: Tokens, variance: float, tolerance: float) -> None:
        features, start = self.features, self.theta
        preconditioner = Preconditioner.of(features, tokens.matches, variance)

        def objective(point: Floats) -> tuple[float, Singles]:
            theta = preconditioner.theta(features, point, start)
            value, gradient = log_likelihood(features, theta, tokens)
            gradient -= (pull := theta / variance)
            penalty = np.multiply(pull, theta, out=pull).sum() / 2
            return value - penalty, preconditioner.gradient(features, gradient)

        least, recent = tolerance * tokens.contexts.sum(), deque[float](maxlen=PATIENCE + 1)
        with self._stage(f"Weights at σ² = {variance:.3g}", None) as advance:
            for steps, reached in enumerate(lbfgs(objective, preconditioner.size)):
                advance()
                recent.append(reached.value)
                if steps == MAX_STEPS or (steps >= PATIENCE and recent[-1] - recent[0] < least):
                    break
        self.theta, self.steps = preconditioner.theta(features, reached.point, start), steps


def try_variances(optimizer: Optimizer, tokens: Tokens, held_out: Tokens) -> dict[int, float]:
    """Double or halve σ² for as long as that helps. Return the held-out loss by log2 σ²."""
    losses: dict[int, float] = {}
    wanted = [FIRST_OCTAVE]
    while wanted:
        optimizer.run(tokens, 2.0 ** wanted[0], TUNING_TOLERANCE)
        value, _ = log_likelihood(optimizer.features, optimizer.theta, held_out)
        losses[wanted[0]] = -value / max(held_out.contexts.sum(), 1)
        best = min(losses, key=losses.__getitem__)
        wanted = [i for i in (best + 1, best - 1) if i not in losses and i in OCTAVES]
    return dict(sorted(losses.items()))


def best_variance(losses: dict[int, float]) -> tuple[float, float, list[str]]:
    """Fit a parabola around the best trial, and return its σ², its loss and any warning."""
    best = min(losses, key=losses.__getitem__)
    if max(losses.values()) - losses[best] < 1e-9:
        return 1, losses[best], ["there is too little text to tune σ² on; using 1."]
    if best in (OCTAVES[0], OCTAVES[-1]):
        return 2.0**best, losses[best], [NO_MAXIMUM.format("σ²", 2.0**best)]
    left, right = losses[best - 1] - losses[best], losses[best + 1] - losses[best]
    shift = (left - right) / (2 * (left + right)) if left + right else 0
    return float(2.0 ** (best + shift)), losses[best] - shift * (left - right) / 4, []


@dataclass(frozen=True)
class LogLinearSmoother(Smoother):
    unigram: Floats
    estimate: Estimate  # of all n-grams and contexts
    slices: Slices
    normalizer: float  # Z of the empty context

    @classmethod
    def of(cls, corpus: Corpus, theta: Floats) -> "LogLinearSmoother":
        features = corpus.features
        u, z = normalizers(features, theta)
        probability = u / z[features.context]
        probability[BOS] = 0
        estimate = Estimate(probability, z[features.parent] / z)
        return cls(probability[: features.words + 1], estimate, corpus.slices, float(z[EMPTY]))

    def estimates(self, partition: Partition, order: int) -> Iterator[Estimate]:
        for n in range(2, order + 1):
            ngrams, contexts = self.slices[n, partition.owner(n)]
            yield Estimate(self.estimate.probability[ngrams], self.estimate.backoff[contexts])


@dataclass(frozen=True)
class LogLinear(Method):
    name = "loglinear"

    variance: float | None = option(None, positive_number, "a number above 0")

    @property
    def is_tuned(self) -> bool:
        return self.variance is None

    def not_by_default(self, tokens: int, order: int) -> str | None:
        slow = "on this much text it takes longer than all the others"
        return slow if tokens * order > DEFAULT_UP_TO else None

    def memory(self, ngrams: Sequence[int], tokens: int) -> int:
        return BYTES_PER_NGRAM * sum(ngrams)

    def fit(self, statistics: Statistics, order: int) -> Fit:
        corpus = gather_corpus(statistics, order, statistics.tuning if self.is_tuned else None)
        optimizer, variance, charts = Optimizer(corpus.features, statistics), self.variance, []
        fallbacks: list[str] = []
        if variance is None:
            tokens = corpus.training
            if statistics.tuning is None:
                tokens = Tokens(*map(np.subtract, tokens, corpus.held_out))
            losses = try_variances(optimizer, tokens, corpus.held_out)
            del tokens
            variance, loss, fallbacks = best_variance(losses)
            tried = 2.0 ** np.array(list(losses)), np.exp(list(losses.values()))
            charts = [tuning_chart("σ²", *tried, variance, math.exp(loss))]
        optimizer.run(corpus.training, variance, TOLERANCE)
        if optimizer.steps == MAX_STEPS:
            fallbacks.append(f"the weights still moved after {MAX_STEPS} steps; try a smaller σ².")
        extremes = extreme_weights(corpus, optimizer.theta, statistics, order)
        smoother = LogLinearSmoother.of(corpus, optimizer.theta)
        parameters = {
            "variance": variance,
            "iterations": optimizer.steps,
            "normalizer": smoother.normalizer,
            "weights": as_parameters(extremes),
        }
        shown: list[Chart | Grid] = [*charts, *map(as_grid, extremes)]
        return Fit(smoother, parameters, shown, fallbacks, iterations=optimizer.steps)
