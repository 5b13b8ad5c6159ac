"""The ways to join a level's counts to the level below: interpolation, backoff, or not at all."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothing.estimators.method import Estimate, Recursion
from smoothing.numerics.arrays import EOS, Counts, Floats, Ids
from smoothing.numerics.kernel import kernel
from smoothing.statistics.ngrams import Level, Partition, Unigrams


@dataclass(frozen=True)
class LevelFormula(Recursion):
    """A smoother that applies one formula to the counts of every level, including the unigrams."""

    unigrams: Unigrams

    @abstractmethod
    def formula(self, level: Level, lower: Floats) -> Estimate: ...

    @cached_property
    def unigram(self) -> Floats:  # type: ignore[override]
        estimate = self.formula(unigram_level(self.unigrams), self.unigrams.uniform())
        return over_vocabulary(self.unigrams, estimate)

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        return self.formula(partition.level(order), lower)


@dataclass(frozen=True)
class WithoutBackoff(Recursion):
    """A smoother in which a token's whole context decides, and its unseen words share alike.

        p(w|h) = r*(hw) / Σ_w r*(hw), summed over the whole vocabulary

    It is stored as a backoff model whose shorter contexts are uniform, unless they begin with <s>.
    """

    unigrams: Unigrams
    order: int

    @abstractmethod
    def adjusted(self, level: Level) -> tuple[Floats, float]:
        """Return the adjusted count r* of each n-gram, and that of an unseen one."""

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


def interpolate(level: Level, kept: Counts | Floats, released: Floats, lower: Floats) -> Estimate:
    """p(w|h) = (kept(hw) + released(h)·p(w|h′)) / (Σ_w kept(hw) + released(h))."""
    scale = 1 / (level.total(kept) + released)
    probability = np.empty(len(kept))
    _interpolate(level.context, level.suffix, kept, released, scale, lower, probability)
    return Estimate(probability, released * scale)


def back_off(level: Level, kept: Floats, released: Floats, lower: Floats, words: int) -> Estimate:
    """Like `interpolate`, but what h releases goes only to the words not seen after it.

    A context that was followed by all the `words` of the vocabulary keeps its whole counts.
    """
    saw_all = level.types == words
    if saw_all.any():
        kept = np.where(saw_all[level.context], level.count, kept)
    total = level.total(kept) + np.where(saw_all, 0, released)
    unseen = np.maximum(1 - level.total(lower[level.suffix]), np.finfo(float).eps)
    return Estimate(kept / level.spread(total), np.where(saw_all, 1, released / total / unseen))


def unigram_level(unigrams: Unigrams) -> Level:
    """Make a level in which the words that were seen follow the empty context.

    A level's formula then serves the unigrams too, with `Unigrams.uniform` as the level below.
    """
    seen = np.flatnonzero(unigrams.count).astype(np.uint32)
    context, followers, children = (np.array(a, np.uint32) for a in ([EOS], [0, len(seen)], [0, 1]))
    return Level(
        1, context, followers, children, seen, seen, unigrams.count[seen], np.empty(0, np.uint16)
    )


def over_vocabulary(unigrams: Unigrams, estimate: Estimate) -> Floats:
    """Turn an estimate of `unigram_level` into p(w) by word id."""
    probability = unigrams.uniform() * float(estimate.backoff[0])
    probability[unigrams.count > 0] = estimate.probability
    return probability


@kernel
def _interpolate(
    context: Ids,
    suffix: Ids,
    kept: Counts | Floats,
    released: Floats,
    scale: Floats,
    lower: Floats,
    probability: Floats,
) -> None:
    for i in range(len(kept)):
        h = context[i]
        probability[i] = (kept[i] + released[h] * lower[suffix[i]]) * scale[h]
