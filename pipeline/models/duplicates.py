"""Finding the distinct n-grams of a long text, so that the trie scores each of them once.

Tokens that follow the same words take the same path through the trie, so scoring them together
keeps that path in the processor's cache. One sort of these keys groups both kinds of token:

    | the word before | the one before that | a hash of the n-gram | the token's place |

The hash takes what bits are left, and a very large vocabulary cuts into the second word.
"""

import numpy as np

from pipeline.sorting.radix import sort_by_bits
from smoothing.numerics.arrays import Bytes, Counts, Floats, Ids
from smoothing.numerics.kernel import kernel, prefetch, signed, unsigned


def distinct_ngrams(ids: Ids, order: int, words: int) -> tuple[Counts, Ids]:
    """Return the places to score, and for every token the place whose score it shares.

    `order` must be at least 2, and `words` is the size of the vocabulary.
    """
    keys, source = np.arange(len(ids)), np.empty_like(ids)
    place_bits = len(ids).bit_length()
    _fill_keys(ids, order, min(words.bit_length(), 31), place_bits, keys)
    keys = sort_by_bits(keys, place_bits)
    return keys[: _keep_distinct(ids, order, place_bits, keys, source)], source


@kernel
def copy_to_duplicates(source: Ids, scores: Floats, lengths: Bytes) -> None:
    for at in range(len(source)):
        scores[at], lengths[at] = scores[source[at]], lengths[source[at]]


@kernel
def _fill_keys(ids: Ids, order: int, word_bits: int, place_bits: int, keys: Counts) -> None:
    for at in range(order - 1, len(ids)):
        mixed = unsigned(0)
        for back in range(order):
            mixed = (mixed + ids[unsigned(at - back)]) * unsigned(0x9E3779B97F4A7C15)
        second = ids[unsigned(at - 2 if order > 2 else at)]
        words = signed(ids[unsigned(at - 1)]) << word_bits | second
        key = words << (63 - 2 * word_bits) | signed(mixed >> unsigned(2 * word_bits + 1))
        keys[at] |= key >> place_bits << place_bits


@kernel
def _keep_distinct(ids: Ids, order: int, place_bits: int, keys: Counts, source: Ids) -> int:
    """Move the places to score to the front of `keys`. The first tokens are always among them."""
    mask, kept, last_key, last = (1 << place_bits) - 1, 0, -1, 0
    for i in range(len(keys)):
        prefetch(source, keys[min(i + 16, len(keys) - 1)] & mask)
        prefetch(ids, keys[min(i + 16, len(keys) - 1)] & mask)
        key, at = keys[i] >> place_bits, keys[i] & mask
        differs = key != last_key or min(at, last) < order - 1
        for back in range(0 if differs else order):
            differs |= ids[unsigned(at - back)] != ids[unsigned(last - back)]
        last_key, last = key, at if differs else last
        keys[kept], source[at] = at, last
        kept += differs
    return kept
