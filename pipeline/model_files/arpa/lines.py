"""Formatting n-grams as ARPA lines: the probability, the words and the backoff weight."""

from collections.abc import Iterator

import numpy as np

from pipeline.models.interface import LOG_ZERO, Ngrams
from pipeline.tokens.unaligned import load_uint64, store_uint64
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import Bytes
from smoothing.numerics.kernel import kernel, signed, unsigned

_TAB, _LF, _SPACE, _MINUS, _POINT, _ZERO, _EXPONENT = b"\t\n -.0e"
_NUMBER_BYTES = 21  # at most, with a tab or a line end: -123456789.000000e30
# Text is copied eight bytes at a time, so sources and targets need this many bytes to spare.
_OVERRUN = 16


def padded(words: Words) -> Words:
    return Words(np.pad(words.data, (0, _OVERRUN)), np.array(words.offsets))


def format_lines(ngrams: Ngrams, words: Words, longest_word: int) -> Iterator[Bytes]:
    """Yield the lines as one or more blocks of text. `words` must have been `padded`."""
    (count, order), done = ngrams.ids.shape, 0
    longest_line = order * (longest_word + 1) + 2 * _NUMBER_BYTES + _OVERRUN
    while done < count:
        text = np.empty((count - done) * (24 + 8 * order) + longest_line, np.uint8)
        done, size = _format(ngrams, words, done, longest_line, text)
        yield text[:size]


@kernel
def _format(
    ngrams: Ngrams, words: Words, start: int, longest_line: int, text: Bytes
) -> tuple[int, int]:
    """Fill `text` as far as it safely goes. Return the next row and the number of bytes used."""
    rows, probability, backoff = ngrams
    size = 0
    for row in range(unsigned(start), unsigned(len(rows))):
        if size + longest_line > len(text):
            return signed(row), size
        size = _put_number(probability[row], text, size)
        gap = _TAB
        for place in range(unsigned(rows.shape[1])):
            text[unsigned(size)], gap, word = gap, _SPACE, rows[row, place]
            first, last = words.offsets[word], words.offsets[word + np.uint32(1)]
            size = _copy(words.data, first, last, text, size + 1)
        if not np.isnan(backoff[row]):
            text[unsigned(size)] = _TAB
            size = _put_number(backoff[row], text, size + 1)
        text[unsigned(size)] = _LF
        size += 1
    return len(rows), size


@kernel
def _copy(source: Bytes, first: int, last: int, target: Bytes, at: int) -> int:
    store_uint64(target, at, load_uint64(source, first))
    store_uint64(target, at + 8, load_uint64(source, first + 8))
    for done in range(16, last - first, 8):
        store_uint64(target, at + done, load_uint64(source, first + done))
    return at + last - first


@kernel
def _put_number(value: float, text: Bytes, at: int) -> int:
    """Write six decimals, so that the number reads back as one that prints the same."""
    size = abs(np.float64(value))
    if not size < 99:
        return _put_large(value, text, at)
    millionths = unsigned(size * 1e6 + 0.5)
    text[at] = _MINUS
    at += 1 if value < 0 and millionths else 0
    text[at] = _ZERO + signed(millionths // unsigned(10_000_000))
    at += 1 if millionths >= 10_000_000 else 0
    return _put_units(millionths, text, at)


@kernel
def _put_large(value: float, text: Bytes, at: int) -> int:
    """Write a number of 99 or more, with an exponent past nine digits. Infinity is LOG_ZERO."""
    size, exponent = abs(np.float64(value)) if np.isfinite(value) else -LOG_ZERO, 0
    while size >= 1e9:
        size, exponent = size / 10, exponent + 1
    millionths = int(size * 1e6 + 0.5)
    text[at] = _MINUS
    at = _put_whole(millionths // 10_000_000, text, at + (1 if value < 0 else 0))
    at = _put_units(unsigned(millionths), text, at)
    text[at] = _EXPONENT
    return _put_whole(exponent, text, at + 1) if exponent else at


@kernel
def _put_whole(number: int, text: Bytes, at: int) -> int:
    power = 1
    while 10 * power <= number:
        power *= 10
    while power:
        text[at] = _ZERO + number // power % 10
        at, power = at + 1, power // 10
    return at


@kernel
def _put_units(millionths: int, text: Bytes, at: int) -> int:
    """Write the last digit before the point, the point, and the six digits after it."""
    packed = unsigned(0)
    for _ in range(6):
        packed = packed << unsigned(8) | unsigned(_ZERO) + millionths % unsigned(10)
        millionths //= unsigned(10)
    units = unsigned(_ZERO) + millionths % unsigned(10)
    store_uint64(text, at, packed << unsigned(16) | unsigned(_POINT << 8) | units)
    return at + 8
