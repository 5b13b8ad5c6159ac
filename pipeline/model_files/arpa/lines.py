"""Formatting a range of one order's n-grams as ARPA lines: probability, words, backoff weight."""

from collections.abc import Iterator

import numpy as np

from pipeline.models.trie import ABSENT, Trie, find_contexts, unfold
from pipeline.tokens.unaligned import load_uint64, store_uint64
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import Bytes, Ids, Singles
from smoothing.numerics.kernel import kernel, signed, unsigned

LOG_ZERO = -99.0  # ARPA's convention
_TAB, _LF, _SPACE, _MINUS, _POINT, _ZERO, _EXPONENT = b"\t\n -.0e"
_NUMBER_BYTES = 21  # at most, with a tab or a line end: -123456789.000000e30
_OVERRUN = (
    16  # text is copied eight bytes at a time, so sources and targets have this much to spare
)


def padded(words: Words) -> Words:
    return Words(np.pad(words.data, (0, _OVERRUN)), np.array(words.offsets))


def format_lines(
    trie: Trie, words: Words, longest_word: int, order: int, ngrams: range, is_top: bool
) -> Iterator[Bytes]:
    """`words` is `padded`. The top order has no backoff weights."""
    longest_line = order * (longest_word + 1) + 2 * _NUMBER_BYTES + _OVERRUN
    rows, backoff = unfold(trie, order, ngrams)[0], np.empty(0, np.float32)
    if not is_top:
        backoff = _backoff_column(trie, rows)
    probability, done = trie.probability[ngrams.start : ngrams.stop], 0
    while done < len(rows):
        text = np.empty((len(rows) - done) * (24 + 8 * order) + longest_line, np.uint8)
        done, size = _format(probability, rows, backoff, words, done, longest_line, text)
        yield text[:size]


def _backoff_column(trie: Trie, rows: Ids) -> Singles:
    """The weight of the context that has each n-gram's words; NaN where none is to be written.

    A context without effect would not come back from the file, and so is left out.
    """
    context = find_contexts(trie, rows)
    backoff = trie.backoff[context]
    if rows.shape[1] > 1:
        is_idle = abs(backoff.astype(np.float64)) * 1e6 < 0.5
        idle = context[is_idle]
        is_idle[is_idle] = trie.followers[idle + 1] <= trie.followers[idle]
        backoff[is_idle | (context == ABSENT)] = np.nan
    return backoff


@kernel
def _format(
    probability: Singles,
    rows: Ids,
    backoff: Singles,
    words: Words,
    start: int,
    longest_line: int,
    text: Bytes,
) -> tuple[int, int]:
    """Fill `text` as far as it safely goes. Gives the next row and the bytes used."""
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
        if len(backoff) and not np.isnan(backoff[row]):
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
    """Six decimals, which read back as a number that prints the same."""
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
    """One of more than nine digits gets an exponent. The logarithm of zero is LOG_ZERO."""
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
    """The last digit before the point, and the six after it."""
    packed = unsigned(0)
    for _ in range(6):
        packed = packed << unsigned(8) | unsigned(_ZERO) + millionths % unsigned(10)
        millionths //= unsigned(10)
    units = unsigned(_ZERO) + millionths % unsigned(10)
    store_uint64(text, at, packed << unsigned(16) | unsigned(_POINT << 8) | units)
    return at + 8
