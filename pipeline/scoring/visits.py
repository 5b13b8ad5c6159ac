"""Which tokens of a long text to score, and in what order.

Tokens after the same words walk the same way, so together they stay in the cache. Those that end
the same n-gram are scored once. One sort of these keys brings both together:

    | the word before | the one before that | a hash of the n-gram | the token's place |

The hash takes what bits are left, and a very large vocabulary cuts into the second word.
"""

from typing import NamedTuple

import numpy as np

from pipeline.sorting.radix import sort_by_bits
from smoothing.numerics.arrays import Bytes, Counts, Floats, Ids
from smoothing.numerics.kernel import kernel, prefetch, signed, unsigned


class Visits(NamedTuple):
    places: Counts  # of the tokens to score
    twin: Ids  # for every token, the one among those whose score it has


def plan_visits(ids: Ids, order: int, words: int) -> Visits:
    """`order` is at least 2."""
    keys, twin = np.arange(len(ids)), np.empty_like(ids)
    place_bits = len(ids).bit_length()
    _fill_keys(ids, order, min(words.bit_length(), 31), place_bits, keys)
    keys = sort_by_bits(keys, place_bits)
    return Visits(keys[: _keep_distinct(ids, order, place_bits, keys, twin)], twin)


@kernel
def copy_from_twins(twin: Ids, scores: Floats, lengths: Bytes) -> None:
    for at in range(len(twin)):
        scores[at], lengths[at] = scores[twin[at]], lengths[twin[at]]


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
def _keep_distinct(ids: Ids, order: int, place_bits: int, keys: Counts, twin: Ids) -> int:
    """Move the places to visit to the front of `keys`. The first tokens are always among them."""
    mask, kept, last_key, last = (1 << place_bits) - 1, 0, -1, 0
    for i in range(len(keys)):
        prefetch(twin, keys[min(i + 16, len(keys) - 1)] & mask)
        prefetch(ids, keys[min(i + 16, len(keys) - 1)] & mask)
        key, at = keys[i] >> place_bits, keys[i] & mask
        differs = key != last_key or min(at, last) < order - 1
        for back in range(0 if differs else order):
            differs |= ids[unsigned(at - back)] != ids[unsigned(last - back)]
        last_key, last = key, at if differs else last
        keys[kept], twin[at] = at, last
        kept += differs
    return kept
