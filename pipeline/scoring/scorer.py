"""The one scorer: log10 probabilities of word ids under a stored model."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeline.models.store import ModelStore
from pipeline.models.trie import (
    ABSENT,
    Lanes,
    find,
    new_lanes,
    score_ngrams,
    score_tokens,
    score_vocabulary,
)
from pipeline.scoring.visits import copy_from_twins, plan_visits
from pipeline.tokenizers.characters import CHARACTERS, Letters
from pipeline.tokens.shards import Shard
from pipeline.tokens.words import Lexicon, Words
from smoothing.errors import Error
from smoothing.estimators.church_gale.adjusted_counts import predicted_variance
from smoothing.numerics.arrays import BOS, EOS, UNK, Bytes, Counts, Floats, Ids

_WORTH_SORTING = 1000


class Scores(NamedTuple):
    ids: Ids
    log10: Floats
    lengths: Bytes  # of the n-gram that was found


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
            led = self.score(ids[np.concatenate([shard.lead, shard.tokens])], opens=False)
            scores = Scores(led.ids[lead:], led.log10[lead:], led.lengths[lead:])
        else:
            scores = self.score(ids[shard.tokens])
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

    def score(self, ids: Ids, opens: bool = True) -> Scores:
        """Each token after those before it. `opens` puts <s> before the first."""
        scores, lanes = self._room(ids)
        if len(ids) < _WORTH_SORTING or self.store.order == 1:
            places, twin = np.arange(len(ids)), ids[:0]
        else:
            places, twin = plan_visits(ids, self.store.order, self.store.words.size)
        score_tokens(self.store.trie, ids, places, opens, lanes, scores.log10, scores.lengths)
        if len(twin):
            copy_from_twins(twin, scores.log10, scores.lengths)
        if self.store.unseen:
            before = np.roll(ids, 1)
            before[before == EOS] = BOS
            before[:1] = BOS if opens else EOS  # </s> is never a context
            self._score_unseen_pairs(before, scores)
        return scores

    def score_next(self, context: Ids) -> Floats:
        """Every word after `context`, by id."""
        scores, lanes = self._room(np.arange(self.lexicon.size, dtype=np.uint32))
        end = np.array([len(context)])
        score_vocabulary(self.store.trie, context, end, lanes, scores.log10, scores.lengths)
        if self.store.unseen and len(context):
            before = BOS if context[-1] == EOS else context[-1]
            self._score_unseen_pairs(np.full_like(scores.ids, before), scores)
        return scores.log10

    def adjusted_count(self, x: int, y: int) -> tuple[float, float]:
        """Church and Gale's r* of a pair, and its variance."""
        trie, unseen = self.store.trie, self.store.unseen
        if unseen is None:
            raise Error(
                f"a {self.store.manifest['method']} model has no joint estimates. "
                "enhanced-good-turing and enhanced-deleted have."
            )
        if (ngram := find(trie.word, trie.followers, x, y)) != ABSENT:
            adjusted = float(10 ** (np.float64(trie.probability[ngram]) - trie.backoff[x]))
            return adjusted, float(self.store.variance[ngram - self.lexicon.size])
        pair = np.array([x], np.uint32), np.array([y], np.uint32)
        zero, one = (10 ** unseen.log_adjusted(*pair, r) for r in (0, 1))
        return zero.item(), predicted_variance(zero, one).item()

    def _room(self, ids: Ids) -> tuple[Scores, Lanes]:
        scores = Scores(ids, np.empty(len(ids)), np.empty(len(ids), np.uint8))
        return scores, new_lanes(self.store.order)

    def _score_without_bos(self, starts: Counts, scores: Scores) -> None:
        """Only the first few tokens of a sentence could see it."""
        for width in range(1, self.store.order):
            if not len(starts := starts[starts + width <= len(scores.ids)]):
                break
            rows, last = scores.ids[starts[:, None] + np.arange(width)], starts + width - 1
            scores.log10[last], scores.lengths[last] = score_ngrams(self.store.trie, width, rows)
            starts = starts[rows[:, -1] != EOS]

    def _score_unseen_pairs(self, before: Ids, scores: Scores) -> None:
        """After a seen word, Church and Gale's r* takes the place of the unigram."""
        unseen = self.store.unseen
        assert unseen
        chosen = (
            (scores.lengths == 1) & (scores.ids != BOS) & (unseen.log_context[before] > -np.inf)
        )
        x, y = before[chosen], scores.ids[chosen]
        scores.log10[chosen] = self.store.trie.backoff[x] + unseen.log_adjusted(x, y)


def sum_runs(values: Any, ends: Any) -> Floats:
    """The sum of each run of values, given where each ends. The last ends where they do."""
    sizes = np.diff(ends := np.asarray(ends, np.int64), prepend=0)
    sums = np.zeros(len(ends))
    sums[sizes > 0] = np.add.reduceat(values, (ends - sizes)[sizes > 0], dtype=np.float64)
    return sums
