"""Scores and states from the n-grams that a search finds, in either structure.

The sums are KenLM's own, in single precision and in its order, so the scores equal its bit for bit.
"""

from typing import NamedTuple

import numpy as np

from pipeline.models.kenlm import probing, trie
from pipeline.models.kenlm.lanes import BATCH, SIGN, Lanes, as_bits, as_float
from pipeline.models.kenlm.vocabulary import Vocabulary, file_id
from pipeline.models.states import (
    PackedState,
    StepRules,
    state_item,
    state_length,
    write_item,
    write_length,
)
from smoothing.numerics.arrays import BOS, EOS, Bytes, Floats, Ids
from smoothing.numerics.kernel import by_type, kernel

_search = by_type({probing.Probing: probing.search, trie.PackedTrie: trie.search})


class BinaryWalker(NamedTuple):
    """A file, with buffers that only one thread may use at a time."""

    structure: probing.Probing | trie.PackedTrie
    vocabulary: Vocabulary
    lanes: Lanes


@kernel
def score_tokens(
    walker: BinaryWalker, tokens: Ids, bos: bool, scores: Floats, lengths: Bytes
) -> None:
    """Score running text. Each <s> that is implied is looked up too, for its backoff weight."""
    lanes, order = walker.lanes, walker.lanes.backoff.shape[1]
    first, done, length, kept, begins = order - 1, 0, 0, 0, bos
    while done < len(tokens):
        stop, at, is_start = first, done, begins
        while stop < first + BATCH and at < len(tokens):
            word = BOS if begins else tokens[at]
            length = 1 if word == BOS else min(length + 1, order)
            lanes.word[stop], lanes.length[stop] = file_id(walker.vocabulary, word), length
            stop, at, begins = stop + 1, at + (not begins), word == EOS
        _search(walker.structure, lanes, first, stop)
        for row in range(first, stop):
            scores[done], lengths[done], kept = _score(lanes, row, 0 if is_start else kept)
            done, is_start = done + (not is_start), not is_start and tokens[done] == EOS
        for k in range(first):
            lanes.word[k] = lanes.word[stop - first + k]
            lanes.backoff[first - 1, k] = lanes.backoff[stop - 1, k]


@kernel
def score_rows(walker: BinaryWalker, rows: Ids, scores: Floats, lengths: Bytes) -> None:
    """Score the last word of each row. The rows are no wider than the model's order."""
    lanes, width = walker.lanes, rows.shape[1]
    each = BATCH // width
    for first in range(0, len(rows), each):
        batch = rows[first : first + each]
        for i in range(len(batch)):
            length = 0
            for k in range(width):
                word = BOS if batch[i, k] == EOS and k < width - 1 else batch[i, k]
                length = 1 if word == BOS and k < width - 1 else length + 1
                lanes.word[i * width + k] = file_id(walker.vocabulary, word)
                lanes.length[i * width + k] = length
        _search(walker.structure, lanes, 0, len(batch) * width)
        for i in range(len(batch)):
            kept = 0
            for row in range(i * width, (i + 1) * width):
                scores[first + i], lengths[first + i], kept = _score(lanes, row, kept)


@kernel
def step(
    walker: BinaryWalker, before: PackedState, word: int, after: PackedState, rules: StepRules
) -> tuple[float, int]:
    """A state's items are the file's ids, each with the backoff weight of the context up to it.

    The rules make no difference, as KenLM's files list every context and hold no zeros.
    """
    lanes, row = walker.lanes, walker.lanes.backoff.shape[1] - 1
    kept, last = state_length(before, row), walker.vocabulary.size - 1
    for k in range(kept):
        older, backoff = state_item(before, k)
        lanes.word[row - 1 - k], lanes.backoff[row - 1, k] = min(older, last), as_float(backoff)
    lanes.word[row], lanes.length[row] = file_id(walker.vocabulary, word), kept + 1
    _search(walker.structure, lanes, row, row + 1)
    log10, length, kept = _score(lanes, row, kept)
    write_length(after, kept)
    for k in range(kept):
        write_item(after, k, lanes.word[row - k], as_bits(lanes.backoff[row, k]))
    return float(log10), length


@kernel
def _score(lanes: Lanes, row: int, kept: int) -> tuple[np.float32, int, int]:
    """Score a word after a state of `kept` words. Add the lengths of its n-gram and next state."""
    length = min(lanes.length[row], kept + 1)
    log10 = lanes.probability[row, length - 1]
    for k in range(length - 1, kept):
        log10 += lanes.backoff[row - 1, k]
    kept = min(length, lanes.backoff.shape[1] - 1)
    while kept and as_bits(lanes.backoff[row, kept - 1]) == SIGN:
        kept -= 1
    return log10, length, kept
