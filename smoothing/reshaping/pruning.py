"""Drops the n-grams whose count is at most the threshold of their order.

Thresholds never fall as the order rises, so a kept n-gram's context and suffix are kept too. Word
ids are in order of falling count, so the words that are kept have the lowest ids.

A list of words may narrow this further. The listed words then have the lowest ids, again by falling
count, and an n-gram with any other word is dropped.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smoothing.estimators.method import Cutoffs, Estimate, Fit, Method, Smoother, Statistics
from smoothing.numerics.arrays import MARKERS, UNK, Flags, Floats, Ids
from smoothing.statistics.ngrams import Level, Partition, Unigrams

_NOTHING_LEFT = 1e-14  # a probability mass below this is rounding error


def kept_words(unigrams: Unigrams, cutoffs: Cutoffs | None) -> int:
    """Count the kept words, with the markers. A threshold of 0 keeps even a word never seen."""
    counts = unigrams.count[: cutoffs.listed] if cutoffs else unigrams.count
    if not cutoffs or not cutoffs.thresholds[0]:
        return len(counts)
    return len(MARKERS) + int((counts[len(MARKERS) :] > cutoffs.thresholds[0]).sum())


def kept_ngrams(partition: Partition, order: int, cutoffs: Cutoffs) -> Flags:
    """Mark the n-grams of one level that are kept."""
    level = partition.level(order)
    kept: Flags = level.count > cutoffs.thresholds[order - 1]
    if cutoffs.listed is None:
        return kept
    kept &= (level.context_word < cutoffs.listed)[level.context]
    if order == 2:
        return kept & (level.word < cutoffs.listed)
    return kept & kept_ngrams(partition, order - 1, cutoffs).take(level.suffix)


def pruned_smoother(method: Method, fit: Fit, statistics: Statistics, cutoffs: Cutoffs) -> Smoother:
    words = kept_words(statistics.unigrams, cutoffs)
    return method.pruned(fit, statistics, cutoffs) or Renormalized(fit.smoother, cutoffs, words)


@dataclass(frozen=True)
class Renormalized(Smoother):
    """Kept n-grams keep their probabilities. <unk> gets those of the dropped words."""

    unpruned: Smoother
    cutoffs: Cutoffs
    words: int

    @property
    def needs_tags(self) -> bool:  # type: ignore[override]
        return self.unpruned.needs_tags

    @cached_property
    def unigram(self) -> Floats:  # type: ignore[override]
        unigram = self.unpruned.unigram.copy()
        unigram[UNK] += unigram[self.words :].sum()
        unigram[self.words :] = 0
        return unigram

    def estimates(self, partition: Partition, order: int) -> Iterator[Estimate]:
        """α(h) = (1 − Σ p(w|h))/(1 − Σ p(w|h′)) over the kept w, summed so as not to cancel."""
        old_lower, lower = self.unpruned.unigram, self.unigram
        for level, old in zip(
            partition.levels, self.unpruned.estimates(partition, order), strict=False
        ):
            kept = kept_ngrams(partition, level.order, self.cutoffs)
            below = old_lower[level.suffix]
            unseen = np.maximum(1 - level.total(below), np.finfo(float).eps)
            freed = old.backoff * unseen + level.total(old.probability * ~kept)
            available = unseen + level.total(below - lower[level.suffix] * kept)
            is_full = available < _NOTHING_LEFT  # every word is kept, so they share what was freed
            mass = np.where(is_full, level.total(old.probability * kept), 1)
            old_lower = old.probability
            lower = old.probability / level.spread(np.where(mass, mass, 1))
            yield Estimate(
                lower, np.where(is_full, 1, freed / np.maximum(available, _NOTHING_LEFT))
            )


def without_dropped(
    partition: Partition, estimates: list[Estimate], cutoffs: Cutoffs
) -> tuple[Partition, list[Estimate]]:
    """Remove the pruned n-grams. In the levels, only the arrays that a model stores are updated."""
    levels: list[Level] = []
    results, parents = [], np.ones(1, bool)
    for level, estimate in zip(partition.levels, estimates, strict=False):
        kept = kept_ngrams(partition, level.order, cutoffs)
        followers = _renumbered(level.followers, kept)
        contexts = followers[1:] > followers[:-1]
        levels.append(
            replace(
                level,
                context_word=level.context_word[contexts],
                followers=followers[np.append(contexts, True)],
                children=_renumbered(level.children, contexts)[np.append(parents, True)],
                word=level.word[kept],
            )
        )
        results.append(Estimate(estimate.probability[kept], estimate.backoff[contexts]))
        parents = contexts
    return replace(partition, levels=tuple(levels)), results


def _renumbered(pointers: Ids, kept: Flags) -> Ids:
    return np.append(np.uint32(0), kept.cumsum(dtype=np.uint32)).take(pointers, mode="clip")
