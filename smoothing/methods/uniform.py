"""The uniform model, p(w|h) = 1/V: the perplexity of knowing nothing but the vocabulary."""

from dataclasses import dataclass

import numpy as np

from smoothing.arrays import Floats
from smoothing.flat import Flat
from smoothing.method import Fit, Method, Statistics
from smoothing.ngrams import Level


class AllAlike(Flat):
    def adjusted(self, level: Level) -> tuple[Floats, float]:
        return np.ones(len(level.count)), 1


@dataclass(frozen=True)
class Uniform(Method):
    name = "uniform"

    def not_by_default(self, tokens: int, order: int) -> str:
        return "it ignores the counts"

    def fit(self, statistics: Statistics, order: int) -> Fit:
        return Fit(AllAlike(statistics.unigrams, order), {}, [])
