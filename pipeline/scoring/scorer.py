"""The one scorer: log10 probabilities of word ids under a stored model."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.models.interface import Scores as Scores
from pipeline.models.store import ModelStore
from pipeline.tokenizers.characters import CHARACTERS, Letters
from pipeline.tokens.shards import Shard
from pipeline.tokens.words import Lexicon, Words
from smoothing.numerics.arrays import EOS, UNK, Counts, Floats


class Scorer:
    """Safe in threads. Pickles as its store does."""

    def __init__(self, store: ModelStore, respelled: Words | None = None) -> None:
        """`respelled` has the store's words, in their order, as the text will spell them."""
        self.store, self._respelled = store, respelled
        self.speller = Scorer(store.spelling) if store.spelling else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self.store, self._respelled)

    @property
    def words(self) -> Words:
        return self.store.words if self._respelled is None else self._respelled

    @cached_property
    def lexicon(self) -> Lexicon:
        return Lexicon(self.words)

    def score_shard(self, shard: Shard, bare_starts: Counts | None = None) -> Scores:
        """The sentences that begin at `bare_starts` have no <s> before them."""
        ids = self.lexicon.find(shard.words)
        if lead := len(shard.lead):
            led = self.store.score(ids[np.concatenate([shard.lead, shard.tokens])], bos=False)
            scores = Scores(led.ids[lead:], led.log10[lead:], led.lengths[lead:])
        else:
            scores = self.store.score(ids[shard.tokens])
        if bare_starts is not None:
            self._score_without_bos(bare_starts, scores)
        if self.speller:
            unknown, spelling = np.flatnonzero(ids == UNK), np.zeros(len(ids))
            spelling[unknown] = self.spell(shard.words.take(unknown))
            scores.log10[:] += spelling[shard.tokens]
        return scores

    def spell(self, unknown: Words) -> Floats:
        """log10 of each word's share of <unk>. A literal <unk> takes it all."""
        assert self.speller
        [shard] = Letters(unknown).shards()
        ids, log10, _ = self.speller.score_shard(shard)
        log10[ids == UNK] -= math.log10(CHARACTERS)  # the unknown letters share alike
        return np.where(Lexicon().add(unknown) == UNK, 0, sum_runs(log10, shard.line_ends))

    def _score_without_bos(self, starts: Counts, scores: Scores) -> None:
        """Only the first few tokens of a sentence could see it."""
        for width in range(1, self.store.order):
            if not len(starts := starts[starts + width <= len(scores.ids)]):
                break
            rows, last = scores.ids[starts[:, None] + np.arange(width)], starts + width - 1
            _, scores.log10[last], scores.lengths[last] = self.store.score_ngrams(rows)
            starts = starts[rows[:, -1] != EOS]


def sum_runs(values: Any, ends: Any) -> Floats:
    """The sum of each run of values, given where each ends. The last ends where they do."""
    sizes = np.diff(ends := np.asarray(ends, np.int64), prepend=0)
    sums = np.zeros(len(ends))
    sums[sizes > 0] = np.add.reduceat(values, (ends - sizes)[sizes > 0], dtype=np.float64)
    return sums
