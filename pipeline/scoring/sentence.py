"""One sentence from its bytes to its score in a single call, for a decoder that asks for millions.

It runs the scorer's own kernels. What it saves is Python between them.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.scoring.scorer import Scorer
from pipeline.scoring.trie import Lanes, Trie, new_lanes, score_tokens
from pipeline.text.tokenizer import PLAIN
from pipeline.text.whitespace import IS_SEPARATOR
from pipeline.text.words import NO_WORD, look_up
from smoothing.arrays import EOS, UNK, Bytes, Counts, Floats, Ids, Packed
from smoothing.kernel import brief_kernel, specialized, unsigned

MOST_BYTES = 1 << 13


class _Room(NamedTuple):
    text: Bytes
    spans: Counts  # starts, ends, and the places 0, 1, 2, ...
    ids: Ids
    scores: Floats
    lengths: Bytes
    lanes: Lanes


def sentence_scorer(scorer: Scorer) -> Callable[[bytes, bool, bool], float]:
    """From a line and `bos` and `eos` to log10 p; or to NaN, if that takes more than this does."""
    store = scorer.store
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()  # which guards the one room
    if store.tokenizer != PLAIN or store.unseen or store.spelling or not has_gil:
        return lambda *_: math.nan
    text, lengths = np.zeros((2, MOST_BYTES + 8), np.uint8)
    spans = np.tile(np.arange(MOST_BYTES), (3, 1))
    ids, scores = np.empty(MOST_BYTES, np.uint32), np.empty(MOST_BYTES)
    room = _Room(text, spans, ids, scores, lengths, new_lanes(store.order))
    fixed = store.trie, scorer.lexicon.table, room
    return partial(specialized(_total, *fixed, b"", True, True), *fixed)


@brief_kernel
def _total(
    trie: Trie,
    table: tuple[Packed, Bytes, Counts, int],
    room: _Room,
    line: bytes,
    bos: bool,
    eos: bool,
) -> float:
    if len(line) >= MOST_BYTES:
        return np.nan
    starts, ends, places = room.spans[0], room.spans[1], room.spans[2]
    words, start = unsigned(0), 0
    for at in range(len(line) + 1):
        room.text[at] = byte = line[at] if at < len(line) else 0
        starts[words], ends[words] = start, at
        words += unsigned(IS_SEPARATOR[byte] & (at > start))
        start = at + 1 if IS_SEPARATOR[byte] else start
    size = np.int64(words)
    look_up(table[0], table[1], table[2], table[3], False, room.ids[:size], room.text, starts, ends)
    for i in range(size):
        if room.ids[i] <= EOS:
            return np.nan
        room.ids[i] = UNK if room.ids[i] == NO_WORD else room.ids[i]
    room.ids[size] = EOS
    size += 1 if eos else 0
    score_tokens(trie, room.ids, places[:size], bos, room.lanes, room.scores, room.lengths)
    total = 0.0
    for i in range(size):
        total += room.scores[i]
    return total
