"""Add-λ with backoff (Eisner 2011): the imagined tokens follow the shorter context.

p(w|h) = (c(hw) + λV·p(w|h′))/(c(h) + λV)
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothing.estimators.backoff import LevelFormula, interpolate
from smoothing.estimators.held_out import held_out_counts
from smoothing.estimators.method import Estimate, Fit, Method, Statistics, option, positive_number
from smoothing.estimators.pseudocounts import fit_pseudocount
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level


@dataclass(frozen=True)
class BackedOffAddition(LevelFormula):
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
        smoother = partial(BackedOffAddition, statistics.unigrams)
        if self.lambda_:
            return Fit(smoother(self.lambda_), {"lambda": self.lambda_}, [])
        held_out, words = held_out_counts(statistics, order), statistics.unigrams.vocabulary_size

        def probability(lambda_: float) -> Floats:
            p = np.full(len(held_out.weight), 1 / words)
            for count, total in zip(held_out.counts, held_out.totals, strict=True):
                p = (count + lambda_ * words * p) / (total + lambda_ * words)
            return p

        return fit_pseudocount(smoother, probability, held_out.weight, words)
