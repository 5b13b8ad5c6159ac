"""Scoring a line in a single compiled call, for a decoder that asks for millions of scores.

It runs the trie's usual kernels, with no Python between them. A decoder's hypotheses share most of
their n-grams, so the latest scores are kept in a small cache (as by Pauls and Klein 2011).
"""

import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.models.interface import LineScorer
from pipeline.models.trie import Lanes, Trie, new_lanes, score_tokens
from pipeline.tokenizers.whitespace import IS_SEPARATOR
from pipeline.tokens.words import NO_WORD, HashTable, Lexicon, look_up
from smoothing.numerics.arrays import BOS, EOS, UNK, Bytes, Counts, Floats, Ids
from smoothing.numerics.kernel import brief_kernel, kernel, signed, unsigned
from smoothing.numerics.numba_internals import bound

MAX_LINE_BYTES = 1 << 13
CACHED = 1 << 12  # n-grams


class _Buffers(NamedTuple):
    text: Bytes
    starts: Counts  # of each token in the text
    ends: Counts
    ids: Ids  # after N − 1 places for what precedes the sentence
    slots: Counts  # of each token in the cache
    missed: Counts  # the tokens that are not in the cache
    scores: Floats
    lengths: Bytes
    lanes: Lanes


class _Cache(NamedTuple):
    """An n-gram's hash chooses its slot, where it replaces whichever n-gram was there."""

    ngrams: Ids
    scores: Floats


def line_scorer(trie: Trie, order: int, lexicon: Lexicon) -> LineScorer | None:
    """Make a function for lines that are only split at white space.

    It declines a line that is very long or that has a marker such as <s> in it.
    """
    if not getattr(sys, "_is_gil_enabled", lambda: True)():  # only the GIL guards the buffers
        return None
    text, lengths = np.zeros((2, MAX_LINE_BYTES + 16), np.uint8)
    starts, ends, slots, missed = np.empty((4, MAX_LINE_BYTES), np.int64)
    ids, scores = np.empty(MAX_LINE_BYTES, np.uint32), np.empty(MAX_LINE_BYTES)
    buffers = _Buffers(text, starts, ends, ids, slots, missed, scores, lengths, new_lanes(order))
    cache = _Cache(np.full((CACHED, order), NO_WORD, np.uint32), np.empty(CACHED))
    return bound(_total, (trie, lexicon.table, buffers, cache), b"", True, True)


@brief_kernel
def _total(
    fixed: Sequence[tuple[Trie, HashTable, _Buffers, _Cache]], line: bytes, bos: bool, eos: bool
) -> float:
    trie, table, buffers, cache = fixed[0]
    if len(line) >= MAX_LINE_BYTES:
        return np.nan
    size, before = _split(line, buffers), cache.ngrams.shape[1] - 1
    ids = buffers.ids[before:]
    look_up(table, False, ids[:size], buffers.text, buffers.starts, buffers.ends)
    for i in range(size):
        if ids[i] <= EOS or (ids[i] == NO_WORD and _may_be_marker(buffers, i)):
            return np.nan
        ids[i] = UNK if ids[i] == NO_WORD else ids[i]
    for i in range(before):
        buffers.ids[i] = BOS if bos else NO_WORD
    ids[size] = EOS
    size += 1 if eos else 0
    missed = buffers.missed[: _read_cache(cache, buffers, size)]
    score_tokens(trie, ids, missed, bos, buffers.lanes, buffers.scores, buffers.lengths)
    _write_cache(cache, buffers, missed)
    total = 0.0
    for i in range(size):
        total += buffers.scores[i]
    return total


@kernel
def _may_be_marker(buffers: _Buffers, token: int) -> bool:
    """Say whether an unknown token may be <S> or </S>. <UNK> is scored as <unk> in any case."""
    start, end = buffers.starts[token], buffers.ends[token]
    return bool(end - start <= len("</S>") and buffers.text[start] == ord("<"))


@kernel
def _split(line: bytes, buffers: _Buffers) -> int:
    words, start = unsigned(0), 0
    for at in range(len(line) + 1):
        buffers.text[at] = byte = line[at] if at < len(line) else 0
        buffers.starts[words], buffers.ends[words] = start, at
        words += unsigned(IS_SEPARATOR[byte] & (at > start))
        start = at + 1 if IS_SEPARATOR[byte] else start
    return signed(words)


@kernel
def _read_cache(cache: _Cache, buffers: _Buffers, size: int) -> int:
    """Take each token's score from its slot, and list those whose slot holds another n-gram."""
    order, misses = unsigned(cache.ngrams.shape[1]), unsigned(0)
    for i in range(unsigned(size)):
        mixed = differs = unsigned(0)
        for k in range(order):
            mixed = (mixed + buffers.ids[i + k]) * unsigned(0x9E3779B97F4A7C15)
        slot = (mixed >> unsigned(40)) % unsigned(CACHED)
        for k in range(order):
            differs |= buffers.ids[i + k] ^ cache.ngrams[slot, k]
        buffers.slots[i], buffers.scores[i], buffers.missed[misses] = slot, cache.scores[slot], i
        misses += unsigned(differs != 0)
    return signed(misses)


@kernel
def _write_cache(cache: _Cache, buffers: _Buffers, tokens: Counts) -> None:
    for i in tokens:
        cache.scores[buffers.slots[i]] = buffers.scores[i]
        for k in range(cache.ngrams.shape[1]):
            cache.ngrams[buffers.slots[i], k] = buffers.ids[i + k]
