"""Maximum likelihood, p(w|h) = c(hw)/c(h). A word never seen after h has probability 0."""

from dataclasses import dataclass

import numpy as np

from smoothing.estimators.backoff import LevelFormula, interpolate
from smoothing.estimators.method import Estimate, Fit, Method, Statistics
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level


class RelativeFrequency(LevelFormula):
    def formula(self, level: Level, lower: Floats) -> Estimate:
        return interpolate(level, level.count, np.zeros(len(level.context_word)), lower)


@dataclass(frozen=True)
class MaximumLikelihood(Method):
    name = "mle"

    def not_by_default(self, tokens: int, order: int) -> str:
        return "one unseen n-gram makes its perplexity infinite"

    def fit(self, statistics: Statistics, order: int) -> Fit:
        return Fit(RelativeFrequency(statistics.unigrams), {}, [])
