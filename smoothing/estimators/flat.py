"""Models without backoff: a token's whole context decides, and unseen words share alike.

Such a model is still a backoff model, one whose shorter contexts are all uniform. Only a context
that begins with <s> is whole below the top order.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothing.estimators.backoff import over_vocabulary, unigram_level
from smoothing.estimators.method import Estimate, Recursion
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level, Partition, Unigrams


@dataclass(frozen=True)
class Flat(Recursion):
    """p(w|h) = r*(hw) / Σ_w r*(hw), over the whole vocabulary."""

    unigrams: Unigrams
    order: int

    @abstractmethod
    def adjusted(self, level: Level) -> tuple[Floats, float]:
        """r* of each n-gram, and of one never seen."""

    @cached_property
    def unigram(self) -> Floats:  # type: ignore[override]
        if self.order > 1:
            return self.unigrams.uniform()
        return over_vocabulary(self.unigrams, self._normalized(unigram_level(self.unigrams)))

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        level = partition.level(order)
        if order == self.order:
            return self._normalized(level)
        whole, own = partition.is_whole(order, self.order), self._normalized(level)
        probability = np.where(whole[level.context], own.probability, self.unigram[-1])
        return Estimate(probability, np.where(whole, own.backoff, 1))

    def _normalized(self, level: Level) -> Estimate:
        (seen, unseen), words = self.adjusted(level), self.unigrams.vocabulary_size
        total = level.total(seen) + (words - level.types) * unseen
        backoff = np.where(level.types < words, unseen * words / total, 1)
        return Estimate(seen / level.spread(total), backoff)
