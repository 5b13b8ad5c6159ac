"""Witten and Bell's (1991) method C: a context expects new words as often as it has met them.

    p(w|h) = c(hw)/(c(h) + T(h)) if hw was seen, else α(h)·p(w|h′)

T(h) is the number of distinct followers of h, and α(h) normalizes.
"""

from dataclasses import dataclass

import numpy as np

from smoothing.estimators.backoff import LevelFormula, back_off, interpolate
from smoothing.estimators.method import Estimate, Fit, Method, Statistics, choice
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level


@dataclass(frozen=True)
class WittenBellSmoother(LevelFormula):
    singletons: bool
    interpolated: bool

    def formula(self, level: Level, lower: Floats) -> Estimate:
        count, types = level.count.astype(np.float64), level.types
        if self.singletons:
            types = np.maximum(level.total((count == 1).astype(np.float64)), 1)
        if self.interpolated:
            return interpolate(level, count, types, lower)
        return back_off(level, count, types, lower, self.unigrams.vocabulary_size)


@dataclass(frozen=True)
class WittenBell(Method):
    name = "witten-bell"

    types: str = choice("all", "singletons")
    interpolate: str = choice("false", "true")

    def fit(self, statistics: Statistics, order: int) -> Fit:
        variant = self.types == "singletons", self.interpolate == "true"
        return Fit(WittenBellSmoother(statistics.unigrams, *variant), {}, [])
