"""Add-λ smoothing (Lidstone; Eisner 2011). λ = 1 is Laplace's rule.

    p(w|h) = (c(hw) + λ)/(c(h) + λV)

A context never seen is uniform.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothing.estimators.evidence import Histogram, best_alpha, histogram_of, no_maximum
from smoothing.estimators.flat import Flat
from smoothing.estimators.frequencies import histogram
from smoothing.estimators.held_out import held_out_counts
from smoothing.estimators.method import Fit, Method, Statistics, option, positive_number
from smoothing.estimators.pseudocounts import fit_pseudocount
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level, Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_tables

EVIDENCE = "evidence"


@dataclass(frozen=True)
class Addition(Flat):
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
        smoother = partial(Addition, statistics.unigrams, order)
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
        return fit_pseudocount(
            smoother, lambda x: (count + x) / (total + x * words), held_out.weight, words
        )


def _evidence_tables(statistics: Statistics, order: int) -> tuple[Histogram, Histogram]:
    if order == 1:
        counts = statistics.unigrams.count
        pairs, contexts = histogram(counts), histogram(counts.sum(keepdims=True))
    else:
        pairs, contexts = statistics.gather(WholeCounts(order, False), WholeCounts(order, True))
    return histogram_of(pairs), histogram_of(contexts)
