"""The uniform model, p(w|h) = 1/V: the perplexity of knowing nothing but the vocabulary."""

from dataclasses import dataclass

import numpy as np

from smoothing.estimators.backoff import WithoutBackoff
from smoothing.estimators.method import Fit, Method, Statistics
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level


class UniformSmoother(WithoutBackoff):
    def adjusted(self, level: Level) -> tuple[Floats, float]:
        return np.ones(len(level.count)), 1


@dataclass(frozen=True)
class Uniform(Method):
    name = "uniform"

    def not_by_default(self, tokens: int, order: int) -> str:
        return "it ignores the counts"

    def fit(self, statistics: Statistics, order: int) -> Fit:
        return Fit(UniformSmoother(statistics.unigrams, order), {}, [])
