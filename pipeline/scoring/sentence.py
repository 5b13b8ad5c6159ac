"""One sentence from its bytes to its score in a single call, for a decoder that asks for millions.

It runs the scorer's own kernels, without Python between them. A decoder's hypotheses share most of
their n-grams, so the latest scores are kept in a small cache (as by Pauls and Klein 2011).
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.models.trie import Lanes, Trie, new_lanes, score_tokens
from pipeline.scoring.scorer import Scorer
from pipeline.tokenizers.tokenizer import PLAIN
from pipeline.tokenizers.whitespace import IS_SEPARATOR
from pipeline.tokens.words import NO_WORD, HashTable, look_up
from smoothing.numerics.arrays import BOS, EOS, UNK, Bytes, Counts, Floats, Ids
from smoothing.numerics.kernel import brief_kernel, kernel, signed, unsigned
from smoothing.numerics.numba_internals import bound

MOST_BYTES = 1 << 13
CACHED = 1 << 12  # n-grams


class _Room(NamedTuple):
    text: Bytes
    starts: Counts  # of each token in the text
    ends: Counts
    ids: Ids  # after N − 1 places for what precedes the sentence
    slots: Counts  # of each token in the cache
    missed: Counts  # the tokens that are not there
    scores: Floats
    lengths: Bytes
    lanes: Lanes


class _Cache(NamedTuple):
    """An n-gram has one slot, by its hash, and takes it from whichever was there."""

    ngrams: Ids
    scores: Floats


def sentence_scorer(scorer: Scorer) -> Callable[[bytes, bool, bool], float]:
    """From a line and `bos` and `eos` to log10 p; or to NaN, if that takes more than this does."""
    store = scorer.store
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()  # which guards the one room
    if store.tokenizer != PLAIN or store.unseen or store.spelling or not has_gil:
        return lambda *_: math.nan
    text, lengths = np.zeros((2, MOST_BYTES + 16), np.uint8)
    starts, ends, slots, missed = np.empty((4, MOST_BYTES), np.int64)
    ids, scores = np.empty(MOST_BYTES, np.uint32), np.empty(MOST_BYTES)
    room = _Room(text, starts, ends, ids, slots, missed, scores, lengths, new_lanes(store.order))
    cache = _Cache(np.full((CACHED, store.order), NO_WORD, np.uint32), np.empty(CACHED))
    return bound(_total, (store.trie, scorer.lexicon.table, room, cache), b"", True, True)


@brief_kernel
def _total(
    fixed: Sequence[tuple[Trie, HashTable, _Room, _Cache]], line: bytes, bos: bool, eos: bool
) -> float:
    trie, table, room, cache = fixed[0]
    if len(line) >= MOST_BYTES:
        return np.nan
    size, before = _split(line, room), cache.ngrams.shape[1] - 1
    ids = room.ids[before:]
    look_up(table, False, ids[:size], room.text, room.starts, room.ends)
    for i in range(size):
        if ids[i] <= EOS or (ids[i] == NO_WORD and _may_be_marker(room, i)):
            return np.nan
        ids[i] = UNK if ids[i] == NO_WORD else ids[i]
    for i in range(before):
        room.ids[i] = BOS if bos else NO_WORD
    ids[size] = EOS
    size += 1 if eos else 0
    missed = room.missed[: _recall(cache, room, size)]
    score_tokens(trie, ids, missed, bos, room.lanes, room.scores, room.lengths)
    _keep(cache, room, missed)
    total = 0.0
    for i in range(size):
        total += room.scores[i]
    return total


@kernel
def _may_be_marker(room: _Room, token: int) -> bool:
    """In capitals. For <UNK> it makes no difference."""
    start, end = room.starts[token], room.ends[token]
    return bool(end - start <= len("</S>") and room.text[start] == ord("<"))


@kernel
def _split(line: bytes, room: _Room) -> int:
    words, start = unsigned(0), 0
    for at in range(len(line) + 1):
        room.text[at] = byte = line[at] if at < len(line) else 0
        room.starts[words], room.ends[words] = start, at
        words += unsigned(IS_SEPARATOR[byte] & (at > start))
        start = at + 1 if IS_SEPARATOR[byte] else start
    return signed(words)


@kernel
def _recall(cache: _Cache, room: _Room, size: int) -> int:
    """Take each token's score from its slot, and list those whose slot holds another n-gram."""
    order, misses = unsigned(cache.ngrams.shape[1]), unsigned(0)
    for i in range(unsigned(size)):
        mixed = differs = unsigned(0)
        for k in range(order):
            mixed = (mixed + room.ids[i + k]) * unsigned(0x9E3779B97F4A7C15)
        slot = (mixed >> unsigned(40)) % unsigned(CACHED)
        for k in range(order):
            differs |= room.ids[i + k] ^ cache.ngrams[slot, k]
        room.slots[i], room.scores[i], room.missed[misses] = slot, cache.scores[slot], i
        misses += unsigned(differs != 0)
    return signed(misses)


@kernel
def _keep(cache: _Cache, room: _Room, tokens: Counts) -> None:
    for i in tokens:
        cache.scores[room.slots[i]] = room.scores[i]
        for k in range(cache.ngrams.shape[1]):
            cache.ngrams[room.slots[i], k] = room.ids[i + k]
