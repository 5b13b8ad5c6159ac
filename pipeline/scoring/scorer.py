"""Scoring text with any model: words become the model's ids, and unknown words may be spelt."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from pipeline.models.interface import NgramModel, Scores, State, WordFinder, state_after
from pipeline.readers.sentences import Sentence, token_list
from pipeline.tokenizers.characters import CHARACTERS, Letters
from pipeline.tokenizers.tokenizer import Tokenizer
from pipeline.tokens.shards import LINE_END, Shard, Stream, close_sentences
from pipeline.tokens.words import Lexicon, Words
from smoothing.errors import UsageError
from smoothing.numerics.arrays import BOS, EOS, UNK, Counts, Floats

_CACHED_WORDS = 1 << 18
_NO_WORDS = Words.of([])


class Scorer:
    """A model with a hash table of its words. It is safe in threads, and it pickles."""

    def __init__(
        self, model: NgramModel, respelled: Words | None = None, tokenizer: Tokenizer | None = None
    ) -> None:
        """For another `tokenizer` than its own, `respelled` may have the model's words, folded."""
        self.tokenizer = tokenizer or model.tokenizer
        self.model, self._respelled = model, respelled
        self._speller = Scorer(model.spelling) if model.spelling else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self.model, self._respelled, self.tokenizer)

    @property
    def words(self) -> Words:
        return self.model.words if self._respelled is None else self._respelled

    @cached_property
    def lexicon(self) -> WordFinder:
        return self.model.word_finder() if self._respelled is None else Lexicon(self._respelled)

    @cached_property
    def word_id(self) -> Callable[[str], int]:
        """Fold a token as the tokenizer does, and return its id or that of <unk>."""
        # It does not refer to self: a cycle would keep the model's files mapped for longer.
        return lru_cache(_CACHED_WORDS)(partial(_word_id, self.lexicon, self.tokenizer))

    def state(self, context: Sentence) -> State:
        if isinstance(context, str):
            context = self.tokenizer.context_tokens(context)
        return state_after(list(map(self.word_id, self._tokens(context))), self.model.order)

    def step(self, state: State, word: str) -> tuple[float, State]:
        """Return the probability of the next word, not its logarithm, and the state after it."""
        log10, following = self.model.step(state, self.word_id(word))
        if self._speller and self.word_id(word) == UNK:
            log10 += self.spell(word)
        return float(10 ** np.float64(log10)), following

    def spell(self, unknown: str) -> float:
        """Return the log10 of a word's share of <unk>, by the model's spelling model."""
        return float(self._spell(Words.of([self.tokenizer.fold(unknown)]))[0])

    def score_sentence(self, sentence: Sentence, bos: bool = True, eos: bool = True) -> Scores:
        words = self._tokens(sentence)
        ids = list(map(self.word_id, words))
        line = np.array([*ids, LINE_END], np.uint32)
        tokens = close_sentences(Stream(_NO_WORDS, line), keep_blank_lines=True).tokens
        eos = eos or ids[-1:] == [EOS]
        scores = self.model.score(tokens if eos else tokens[:-1], bool(bos) or ids[:1] == [BOS])
        if self._speller and UNK in ids:
            fold = self.tokenizer.fold
            unknown = Words.of(fold(word) for word, i in zip(words, ids, strict=True) if i == UNK)
            scores.log10[scores.ids == UNK] += self._spell(unknown)
        return scores

    def score_shard(self, shard: Shard, bare_starts: Counts | None = None) -> Scores:
        """Score every token. The sentences that begin at `bare_starts` have no <s> before them."""
        ids = self.lexicon.find(shard.words)
        if lead := len(shard.lead):
            led = self.model.score(ids[np.concatenate([shard.lead, shard.tokens])], bos=False)
            scores = Scores(led.ids[lead:], led.log10[lead:], led.lengths[lead:])
        else:
            scores = self.model.score(ids[shard.tokens])
        if bare_starts is not None:
            self._score_without_bos(bare_starts, scores)
        if self._speller:
            unknown, spelling = np.flatnonzero(ids == UNK), np.zeros(len(ids))
            spelling[unknown] = self._spell(shard.words.take(unknown))
            scores.log10[:] += spelling[shard.tokens]
        return scores

    def _tokens(self, sentence: Sentence) -> list[str]:
        if isinstance(sentence, str):
            return self.tokenizer.tokens(sentence)
        return token_list(sentence)

    def _spell(self, unknown: Words) -> Floats:
        """Return the log10 of each word's share of <unk>. A literal <unk> takes all of it."""
        assert self._speller
        [shard] = Letters(unknown).shards()
        ids, log10, _ = self._speller.score_shard(shard)
        log10[ids == UNK] -= math.log10(CHARACTERS)  # the unknown letters have equal shares
        return np.where(Lexicon().add(unknown) == UNK, 0, sum_runs(log10, shard.line_ends))

    def _score_without_bos(self, starts: Counts, scores: Scores) -> None:
        """Score the first order − 1 tokens of these sentences again, as only they could see <s>."""
        for width in range(1, self.model.order):
            if not len(starts := starts[starts + width <= len(scores.ids)]):
                break
            rows, last = scores.ids[starts[:, None] + np.arange(width)], starts + width - 1
            _, scores.log10[last], scores.lengths[last] = self.model.score_ngrams(rows)
            starts = starts[rows[:, -1] != EOS]


def _word_id(lexicon: WordFinder, tokenizer: Tokenizer, word: str) -> int:
    if not isinstance(word, str):
        raise UsageError(f"a token must be a string, not {word!r}.")
    return int(lexicon.find(Words.of([tokenizer.fold(word)]))[0])


def sum_runs(values: Any, ends: Any) -> Floats:
    """Sum consecutive runs of values, given where each run ends. The runs cover all the values."""
    sizes = np.diff(ends := np.asarray(ends, np.int64), prepend=0)
    sums = np.zeros(len(ends))
    sums[sizes > 0] = np.add.reduceat(values, (ends - sizes)[sizes > 0], dtype=np.float64)
    return sums
