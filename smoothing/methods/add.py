"""Add-λ smoothing (Lidstone; Eisner 2011), without and with backoff. λ = 1 is Laplace's rule.

add          p(w|h) = (c(hw) + λ)/(c(h) + λV), which is uniform for an unseen context
backoff-add  p(w|h) = (c(hw) + λV·p(w|h′))/(c(h) + λV)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from smoothing.estimators.backoff import LevelFormula, WithoutBackoff, interpolate
from smoothing.estimators.charts import tuning_chart
from smoothing.estimators.evidence import Histogram, best_alpha, histogram_of, no_maximum
from smoothing.estimators.frequencies import histogram
from smoothing.estimators.held_out import NO_MAXIMUM, held_out_counts
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Smoother,
    Statistics,
    option,
    positive_number,
)
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level, Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_tables

EVIDENCE = "evidence"
MIN_TOKENS, MAX_LAMBDA = 1e-3, 100.0  # tuning keeps λ·V above the first and λ below the second


@dataclass(frozen=True)
class AddSmoother(WithoutBackoff):
    lambda_: float

    def adjusted(self, level: Level) -> tuple[Floats, float]:
        return np.add(level.count, self.lambda_), self.lambda_


@dataclass(frozen=True)
class WholeCounts(Tally):
    """The histogram of c(hw), or of c(h), over the contexts that a model of this order uses."""

    order: int
    of_contexts: bool

    axes = ("none", "count")
    quantities = ("n-grams or contexts",)

    @property
    def depth(self) -> int:
        return self.order

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        def counts(level: Level) -> Table:
            whole = partition.is_whole(level.order, self.order)
            if self.of_contexts:
                return histogram(level.total(level.count)[whole].astype(np.int64))
            return histogram(level.count[whole[level.context]])

        return add_tables([counts(level) for level in partition.levels])


def _parse_lambda(text: str) -> float | str:
    return text if text == EVIDENCE else positive_number(text)


@dataclass(frozen=True)
class Add(Method):
    name = "add"

    lambda_: float | str | None = option(None, _parse_lambda, f"a number above 0, or {EVIDENCE}")

    @property
    def is_tuned(self) -> bool:
        return self.lambda_ is None

    def fit(self, statistics: Statistics, order: int) -> Fit:
        smoother = partial(AddSmoother, statistics.unigrams, order)
        words = statistics.unigrams.vocabulary_size
        if isinstance(self.lambda_, float):
            return Fit(smoother(self.lambda_), {"lambda": self.lambda_}, [])
        if self.lambda_ == EVIDENCE:
            pairs, contexts = _evidence_tables(statistics, order)
            alpha = best_alpha(np.full(len(pairs.counts), 1 / words), pairs, contexts)
            best = alpha.value / words
            return Fit(smoother(best), {"lambda": best}, [], no_maximum(alpha, "λV"))
        held_out = held_out_counts(statistics, order)
        whole = held_out.order - 1, np.arange(len(held_out.order))
        count, total = held_out.counts[whole], held_out.totals[whole]
        return _tune_lambda(
            smoother, lambda x: (count + x) / (total + x * words), held_out.weight, words
        )


def _evidence_tables(statistics: Statistics, order: int) -> tuple[Histogram, Histogram]:
    if order == 1:
        counts = statistics.unigrams.count
        pairs, contexts = histogram(counts), histogram(counts.sum(keepdims=True))
    else:
        pairs, contexts = statistics.gather(WholeCounts(order, False), WholeCounts(order, True))
    return histogram_of(pairs), histogram_of(contexts)


@dataclass(frozen=True)
class BackoffAddSmoother(LevelFormula):
    lambda_: float

    def formula(self, level: Level, lower: Floats) -> Estimate:
        imagined = np.full(len(level.context_word), self.lambda_ * self.unigrams.vocabulary_size)
        return interpolate(level, level.count, imagined, lower)


@dataclass(frozen=True)
class BackoffAdd(Method):
    name = "backoff-add"

    lambda_: float | None = option(None, positive_number, "a number above 0")

    @property
    def is_tuned(self) -> bool:
        return self.lambda_ is None

    def fit(self, statistics: Statistics, order: int) -> Fit:
        smoother = partial(BackoffAddSmoother, statistics.unigrams)
        if self.lambda_:
            return Fit(smoother(self.lambda_), {"lambda": self.lambda_}, [])
        held_out, words = held_out_counts(statistics, order), statistics.unigrams.vocabulary_size

        def probability(lambda_: float) -> Floats:
            p = np.full(len(held_out.weight), 1 / words)
            for count, total in zip(held_out.counts, held_out.totals, strict=True):
                p = (count + lambda_ * words * p) / (total + lambda_ * words)
            return p

        return _tune_lambda(smoother, probability, held_out.weight, words)


def _tune_lambda(
    smoother: Callable[[float], Smoother],
    probability: Callable[[float], Floats],
    weight: Floats,
    words: int,
) -> Fit:
    """Find the λ under which the held-out tokens, each counted `weight` times, are likeliest."""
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
        fallbacks = [NO_MAXIMUM.format("λ", best)]
    else:
        best = math.exp(minimize_scalar(loss, bounds=grid[[place - 1, place + 1]]).x)
    chart = tuning_chart("λ", np.exp(grid), np.exp(losses), best, math.exp(loss(math.log(best))))
    return Fit(smoother(best), {"lambda": best}, [chart], fallbacks)
