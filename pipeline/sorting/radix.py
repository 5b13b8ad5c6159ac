"""Stable radix sorts, which are several times as fast as numpy's on keys of few bits.

A key is | field | position |, 32 bits each: all keys differ, and any sort of them is stable.
"""

import numpy as np

from smoothing.numerics.arrays import Counts, Flags, Ids
from smoothing.numerics.kernel import kernel, prefetch, signed, unsigned

_SHORT_RUN = 24  # up to this length, comparing all pairs beats a radix sort
_MAX_DIGIT_BITS = 11
POSITION = 0xFFFFFFFF


def new_digits() -> Ids:
    """Room for a pass to count in."""
    return np.empty(1 << _MAX_DIGIT_BITS, np.uint32)


def sort_rows(rows: Ids) -> Counts:
    """The stable order of rows of ids, in which the first column counts most."""
    keys, spare, is_first = np.arange(len(rows)), np.empty(len(rows), np.int64), _ends(len(rows))
    _sort_rows(np.require(rows, np.uint32, ["C", "W"]), keys, spare, is_first, new_digits())
    keys &= POSITION
    return keys


def _ends(size: int) -> Flags:
    flags = np.zeros(size + 1, bool)
    flags[[0, -1]] = True
    return flags


def sort_by_bits(keys: Counts, lowest: int) -> Counts:
    """For keys of any layout, none negative: by their bits from `lowest` up. Overwrites them."""
    spare, digits = np.empty_like(keys), new_digits()
    for shift in range(lowest, 63, _MAX_DIGIT_BITS):
        _radix_pass(keys, spare, 0, len(keys), shift, _MAX_DIGIT_BITS, digits)
        keys, spare = spare, keys
    return keys


@kernel
def _sort_rows(rows: Ids, keys: Counts, spare: Counts, is_first: Flags, digits: Ids) -> None:
    """Sort each run of rows that are equal so far by its next column. `is_first` marks the runs."""
    for column in range(rows.shape[1]):
        for i in range(len(keys)):
            prefetch(rows, keys[min(i + 16, len(keys) - 1)] & POSITION)
            place = keys[i] & POSITION
            keys[i] = signed(rows[unsigned(place), column]) << 32 | place
        start = differing = 0
        for stop in range(1, len(keys) + 1):
            differing |= (keys[stop - 1] ^ keys[unsigned(start)]) >> 32 & POSITION
            if is_first[stop]:
                if differing:
                    _split_run(keys, spare, start, stop, differing, is_first, digits)
                start, differing = stop, 0


@kernel
def _split_run(
    keys: Counts, spare: Counts, start: int, stop: int, differing: int, is_first: Flags, digits: Ids
) -> None:
    bits = 8
    while differing >> bits:
        bits += 1
    sort_run(keys, spare, start, stop, bits, digits)
    for i in range(unsigned(start + 1), unsigned(stop)):
        is_first[i] = keys[i] >> 32 != keys[i - unsigned(1)] >> 32


@kernel
def sort_run(keys: Counts, spare: Counts, start: int, stop: int, bits: int, digits: Ids) -> None:
    """Sort keys[start:stop], whose fields differ only in their lowest `bits`."""
    first, last = unsigned(start), unsigned(stop)
    source, target = keys, spare
    passes = 1
    if stop - start <= _SHORT_RUN:
        for i in range(first, last):
            place = first
            for j in range(first, last):
                place += unsigned(unsigned(keys[j]) < unsigned(keys[i]))
            spare[place] = keys[i]
    else:
        width = 5  # of a digit: more buckets than keys would be wasted
        while width < _MAX_DIGIT_BITS and 1 << width < stop - start:
            width += 1
        passes = (bits + width - 1) // width
        for done in range(passes):
            width = (bits + passes - 1) // passes
            _radix_pass(source, target, first, last, 32 + done * width, width, digits)
            source, target = target, source
    if passes % 2:
        for i in range(first, last):
            keys[i] = spare[i]


@kernel
def _radix_pass(
    source: Counts, target: Counts, first: int, last: int, shift: int, width: int, digits: Ids
) -> None:
    mask = (1 << width) - 1
    for digit in range(mask + 1):
        digits[digit] = 0
    for i in range(first, last):
        digits[unsigned(source[i] >> shift & mask)] += 1
    total = signed(first)
    for digit in range(mask + 1):
        digits[digit], total = total, total + digits[digit]
    for i in range(first, last):
        bucket = unsigned(source[i] >> shift & mask)
        place = digits[bucket]
        digits[bucket] = place + 1
        target[place] = source[i]
