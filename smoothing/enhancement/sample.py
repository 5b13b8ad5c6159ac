"""The held-out statistics: a sample of deleted tokens, with all that their probabilities need.

A token has a *step* for each order whose context the other folds saw, and a step has a *row* for
each follower of that context, the token's own word first if it is one. Of many followers a few are
drawn to stand for all. So the sample's size is bounded, whatever the corpus.

Contexts that end in different words share nothing but the unigrams. So each such word can have a
different fold deleted under it, and a single pass over the counts samples all eight folds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothing.arrays import Bytes, Counts, Floats, Ids, Packed, Singles, Tags
from smoothing.enhancement.drawing import ROWS, Urn, draw_steps
from smoothing.enhancement.predictors import (
    CODES,
    FOLD_SPANS,
    FOLDS,
    Predictors,
    level_predictors,
)
from smoothing.held_out import ABSENT, Paths, locate
from smoothing.kernel import kernel
from smoothing.keys import derive, fraction, ngram_keys
from smoothing.ngrams import Partition
from smoothing.tags import SPANS, span_of

STEPS = 2_500_000  # tokens times orders, at most
ALWAYS = 100_000  # tokens are taken, if there are so many; beyond that, a quarter of the text


class Sample(NamedTuple):
    # For each token:
    key: Packed
    span: Bytes
    floor: Singles  # its probability below its first step
    steps: Bytes
    # For each step, token after token, from the shortest context:
    rows: Bytes
    own: Singles  # a − D of the token's n-gram, which is then the first row; 0 if it has none
    context_codes: Packed
    # For each row, step after step:
    ngram_codes: Packed
    shares: Singles  # its parts of Σ(a − D) and of ΣD: with the own word, and then without


def join_samples(parts: Sequence[Sample]) -> Sample:
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Sampler:
    words: Predictors
    word_urn: Urn
    discounts: Floats
    seed: int

    @classmethod
    def of(cls, words: Predictors, discounts: Floats, seed: int) -> "Sampler":
        return cls(words, Urn.of(words.own), discounts, seed)

    def _wanted(self, tokens: int) -> int:
        return min(max(tokens // 4, ALWAYS), STEPS // max(len(self.discounts), 4))

    def of_folds(self, corpus_tokens: int, partition: Partition) -> Sample:
        """A small corpus takes several turns, each with the next fold under every word."""
        share = FOLDS * self._wanted(corpus_tokens) / corpus_tokens  # of one fold
        turns = min(math.ceil(share), FOLDS)
        keys = ngram_keys(partition, int(self.words.own.level.followers[1]), self.seed)
        first = derive(self.seed, partition.level(2).context_word) % np.uint64(FOLDS)
        parts = []
        for turn in range(turns):
            fold = ((first + np.uint64(turn)) % np.uint64(FOLDS)).astype(np.uint8)
            key, span, paths = _deleted_tokens(partition, fold, keys, share / turns)
            levels = list(level_predictors(partition, self.words.own, self.discounts, fold))
            word = levels[0].suffix[paths.ngram[0]].astype(np.int64)
            parts.append(self._sample(levels, paths, word, key, span))
        return join_samples(parts)

    def of_text(self, text: Ids, partition: Partition) -> Sample:
        """The tokens of a tuning text that follow a known word. No fold is deleted."""
        place, paths = locate(partition, text)
        key = derive(self.seed, place)
        chosen = fraction(key) * len(text) < self._wanted(len(text))
        place, paths = place[chosen], Paths(*(path[:, chosen] for path in paths))
        levels = list(level_predictors(partition, self.words.own, self.discounts))
        span = (place * SPANS // len(text)).astype(np.uint8)
        return self._sample(levels, paths, text[place].astype(np.int64), key[chosen], span)

    def _sample(
        self, levels: list[Predictors], paths: Paths, word: Counts, key: Packed, span: Bytes
    ) -> Sample:
        """A word that the other folds lack keeps Kneser-Ney's unigram, and has no step for it."""
        words = self.words.own
        is_known = words.released[word] > 0
        floor = np.where(is_known, self.words.below.probability, words.probability[word])
        contexts = [np.where(is_known, words.level.context[word].astype(np.int64), ABSENT)]
        steps = zip(
            [self.words, *levels], [*contexts, *paths.context], [word, *paths.ngram], strict=True
        )

        shape = len(key), len(levels) + 1
        rows, own = np.zeros(shape, np.uint8), np.zeros(shape, np.float32)
        drawn, shares = np.empty((*shape, ROWS), np.int64), np.empty((*shape, ROWS, 4), np.float32)
        context_codes = np.empty((*shape, CODES), np.uint64)
        ngram_codes = np.empty((*shape, ROWS, CODES), np.uint64)
        for n, (level, context, ngram) in enumerate(steps):
            urn = Urn.of(level.own) if n else self.word_urn
            draw_steps(urn, context, ngram, key, n, rows, own, drawn, shares)
            is_step, is_row = rows[:, n] > 0, np.arange(ROWS) < rows[:, n, None]
            context_codes[is_step, n] = np.transpose(level.of_contexts(context[is_step]))
            ngram_codes[:, n][is_row] = np.transpose(level.of_ngrams(drawn[:, n][is_row]))
        is_step, is_row = rows > 0, np.arange(ROWS) < rows[:, :, None]
        return Sample(
            key,
            span,
            floor.astype(np.float32),
            is_step.sum(axis=1, dtype=np.uint8),
            rows[is_step],
            own[is_step],
            context_codes[is_step],
            ngram_codes[is_row],
            shares[is_row],
        )


def _deleted_tokens(
    partition: Partition, fold: Bytes, keys: list[Packed], rate: float
) -> tuple[Packed, Bytes, Paths]:
    """Each token of the deleted folds with a chance of `rate`: its key, its span and its path."""
    levels, parts = partition.levels, []
    for n, level in enumerate(levels):
        fold = fold[level.parent] if n else fold
        wanted = np.where(partition.is_whole(level.order, len(levels) + 1), fold, FOLDS)
        ngram, rank, span = np.empty((3, len(level.tags)), np.uint32)
        found = _in_fold(level.context, level.count, span_of(level.tags), wanted, ngram, rank, span)
        key = derive(keys[n][ngram[:found]], rank[:found])
        chosen = np.flatnonzero(fraction(key) < rate)
        contexts, ngrams = np.full((2, len(levels), len(chosen)), ABSENT)
        place = ngram[chosen]
        for m in range(n, -1, -1):
            contexts[m], ngrams[m], place = levels[m].context[place], place, levels[m].suffix[place]
        parts.append((key[chosen], span[chosen], contexts, ngrams))
    key, span, *paths = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    return key, span.astype(np.uint8), Paths(*paths)


@kernel
def _in_fold(
    context: Ids, count: Counts, spans: Tags, fold: Bytes, ngram: Ids, rank: Ids, span: Ids
) -> int:
    found = start = 0
    for g in range(len(count)):
        if fold[context[g]] != FOLDS:
            for i in range(start, start + count[g]):
                ngram[found], rank[found], span[found] = g, i - start, spans[i]
                found += spans[i] // FOLD_SPANS == fold[context[g]]
        start += count[g]
    return found
