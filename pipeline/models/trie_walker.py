"""Scoring one line or one word with the Zarr trie, for a decoder that asks for millions of scores.

A decoder's hypotheses share most of their n-grams, so the latest scores of lines are kept in a
small cache (as by Pauls and Klein 2011).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.models.states import (
    PackedState,
    StepRules,
    state_item,
    state_length,
    write_item,
    write_length,
)
from pipeline.models.trie import ABSENT, Lanes, Trie, find, new_lanes, score_tokens
from pipeline.tokens.words import NO_WORD
from smoothing.numerics.arrays import BOS, Bytes, Counts, Floats, Ids
from smoothing.numerics.kernel import kernel, prefetch, signed, unsigned

MOST_TOKENS = 1 << 17  # in one call
CACHED = 1 << 12  # n-grams


class _Cache(NamedTuple):
    """An n-gram's hash chooses its slot, where it replaces whichever n-gram was there."""

    ngrams: Ids
    scores: Floats
    lengths: Bytes
    ids: Ids  # a line's tokens, after N − 1 places for what precedes them
    slots: Counts  # of each token
    missed: Counts  # the tokens that are not in the cache


class TrieWalker(NamedTuple):
    """A trie, with buffers that only one thread may use at a time."""

    trie: Trie
    lanes: Lanes
    cache: _Cache
    words: Counts  # of a state
    contexts: Counts


def new_walker(trie: Trie, order: int) -> TrieWalker:
    cache = _Cache(
        np.full((CACHED, order), NO_WORD, np.uint32),
        np.empty(CACHED),
        np.empty(CACHED, np.uint8),
        np.empty(MOST_TOKENS + order, np.uint32),
        *np.empty((2, MOST_TOKENS), np.int64),
    )
    state = np.empty((2, order), np.int64)
    return TrieWalker(trie, new_lanes(order), cache, *state)


@kernel
def score_line(walker: TrieWalker, tokens: Ids, bos: bool, scores: Floats, lengths: Bytes) -> None:
    cache, before = walker.cache, walker.cache.ngrams.shape[1] - 1
    for i in range(before):
        cache.ids[i] = BOS if bos else NO_WORD
    for i in range(len(tokens)):
        cache.ids[before + i] = tokens[i]
    missed = cache.missed[: _read_cache(cache, len(tokens), scores, lengths)]
    score_tokens(walker.trie, tokens, missed, bos, walker.lanes, scores, lengths)
    for i in missed:
        slot = cache.slots[i]
        cache.scores[slot], cache.lengths[slot] = scores[i], lengths[i]
        for k in range(before + 1):
            cache.ngrams[slot, k] = cache.ids[i + k]


@kernel
def _read_cache(cache: _Cache, size: int, scores: Floats, lengths: Bytes) -> int:
    """Take each token's score from its slot, and list those whose slot holds another n-gram."""
    order, misses = unsigned(cache.ngrams.shape[1]), unsigned(0)
    for i in range(unsigned(size)):
        mixed = differs = unsigned(0)
        for k in range(order):
            mixed = (mixed + cache.ids[i + k]) * unsigned(0x9E3779B97F4A7C15)
        slot = (mixed >> unsigned(40)) % unsigned(CACHED)
        for k in range(order):
            differs |= cache.ids[i + k] ^ cache.ngrams[slot, k]
        scores[i], lengths[i] = cache.scores[slot], cache.lengths[slot]
        cache.slots[i], cache.missed[misses] = slot, i
        misses += unsigned(differs != 0)
    return signed(misses)


@kernel
def step(
    walker: TrieWalker, before: PackedState, word: int, after: PackedState, rules: StepRules
) -> tuple[float, int]:
    """A state's items are words, each with the number of the context that reaches back to it."""
    trie, words, contexts = walker.trie, walker.words, walker.contexts
    most, forgets = len(words) - 1, rules.forgets
    kept, words[0] = state_length(before, most), word
    for k in range(kept):
        words[k + 1], context = state_item(before, k)
        contexts[k] = context if 0 <= context < len(trie.backoff) else ABSENT
        _prefetch_search(trie.word, trie.followers, contexts[k], word)
    _prefetch_search(trie.context_word, trie.children, word, words[min(1, most)])
    log10, length, ngram = 0.0, kept + 1, ABSENT
    while length > 1:
        context = contexts[length - 2]
        if context != ABSENT:
            ngram = find(trie.word, trie.followers, context, word)
            if ngram != ABSENT:
                break
            log10 += _weight(trie.backoff[context], rules)
        length -= 1
    if length == 1:
        ngram = word
    prefetch(trie.probability, ngram)
    kept = _find_contexts(walker, min(length if forgets else kept + 1, most), forgets)
    write_length(after, kept)
    for k in range(kept):
        write_item(after, k, words[k], contexts[k])
    return log10 + _weight(trie.probability[ngram], rules), length


@kernel
def _prefetch_search(words: Ids, pointers: NDArray[Any], node: int, word: int) -> None:
    """Ask for what the first two steps of `find` will read, so that several searches overlap."""
    if 0 <= node < len(pointers) - 1:
        start = signed(pointers[node])
        size = min(signed(pointers[node + 1]) - start, word + 1)
        for quarter in range(1, 4):
            prefetch(words, start + (quarter * size >> 2))


@kernel
def _weight(log10: float, rules: StepRules) -> float:
    return rules.log_zero if log10 == -np.inf else log10


@kernel
def _find_contexts(walker: TrieWalker, length: int, forgets: int) -> int:
    """Find the contexts of up to `length` of the walker's words. Return how many words matter."""
    trie, contexts = walker.trie, walker.contexts
    context = walker.words[0]
    for k in range(length):
        if k and context != ABSENT:
            context = find(trie.context_word, trie.children, context, walker.words[k])
        contexts[k] = context
        prefetch(trie.followers, context)
        prefetch(trie.backoff, context)
    while length and forgets:
        context = contexts[length - 1]
        if context != ABSENT:
            start = signed(trie.followers[context])
            if start < signed(trie.followers[context + 1]) or trie.backoff[context]:
                prefetch(trie.word, start)
                break
        length -= 1
    return length
