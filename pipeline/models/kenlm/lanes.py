"""The buffers in which a batch of words is looked up, side by side so that cache misses overlap."""

from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Counts, Singles
from smoothing.numerics.kernel import kernel

BATCH = 128
SIGN = 1 << 31  # of a float32
# A backoff weight of −0 says that no n-gram continues this one, so a state may forget it.
NO_CONTINUATION = np.float32(-0.0)


class Lanes(NamedTuple):
    """The first four have a row for each word. Rows before the batch hold the words before it."""

    word: Counts  # the file's ids
    length: Counts  # before a search, the longest n-gram to try. Afterwards, the longest found.
    probability: Singles  # a column for each length
    backoff: Singles
    row: Counts  # for each lane: the word that it serves
    low: Counts  # and how far its search has come
    high: Counts
    low_word: Counts
    high_word: Counts
    at: Counts
    searching: Counts  # the lanes whose search goes on


def new_lanes(order: int) -> Lanes:
    word, length, *others = np.zeros((9, BATCH + order), np.int64)
    probability, backoff = np.zeros((2, BATCH + order, order), np.float32)
    return Lanes(word, length, probability, backoff, *others)


@kernel
def as_float(bits: int) -> np.float32:
    """Read the lowest 32 bits as a float32."""
    return np.uint32(bits).view(np.float32)


@kernel
def as_bits(value: np.float32) -> int:
    return int(np.float32(value).view(np.uint32))
