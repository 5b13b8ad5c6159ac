"""From one partition's windows to its n-grams of every order.

The windows are sorted by their word. Then, again and again, each context's windows are sorted
stably by the next older word, which leaves them in the order of the next level:

    w    →    c1 w    →    c1 c2 w    →    c1 c2 c3 w        (c1 is the word before w)

So each order costs one sort of one field, within ever shorter runs, and the n-gram that a window
belonged to before a step is the suffix of the one that it belongs to after.
"""

from typing import NamedTuple

import numpy as np

from pipeline.counting.windows import Windows, field_of
from smoothing.arrays import BOS, EOS, Counts, Ids, Tags
from smoothing.kernel import kernel, signed, unsigned
from smoothing.ngrams import Level

_SHORT_RUN = 24  # up to this length, comparing all pairs beats a radix sort
_MAX_DIGIT_BITS = 11
_LOW = 0xFFFFFFFF


class _Occurrences(NamedTuple):
    """The windows still in play, in the order of the current level."""

    row: Ids
    ngram: Ids
    starts: Ids  # of each context's, and the end


class _Split(NamedTuple):
    """Room for the next level."""

    context_word: Ids
    followers: Ids
    children: Ids
    suffix: Ids
    starts: Ids  # of each n-gram's occurrences, and the end


def sort_partition(windows: Windows, tags: Tags, words: range, first: int) -> list[Level]:
    """From order `first` up. The contexts of that order differ only in their oldest `words`."""
    size, packing = windows.size, windows.packing
    keys, spare = np.empty(size, np.int64), np.empty(size, np.int64)
    digits = np.empty(1 << _MAX_DIGIT_BITS, np.uint32)
    current, following = (_Occurrences(*np.empty((3, size + 1), np.uint32)) for _ in range(2))

    _fill_keys(windows, np.arange(size, dtype=np.uint32), 0, keys)
    _sort_run(keys, spare, 0, size, packing.bits, digits)
    _unpack(keys, current.ngram, current.row)  # a unigram's place is its id
    current.starts[:2] = 0, size

    levels: list[Level] = []
    parent_word = np.array([EOS], np.uint32)  # the one shorter context; any word but <s> will do
    for order in range(first, packing.order + 1):
        _fill_keys(windows, current.row[:size], order - 1, keys)
        # The words of a partition differ only in their lowest bits.
        bits = (words[0] ^ words[-1]).bit_length() if order == first else packing.bits
        _sort_contexts(keys, spare, current.starts, parent_word, bits, digits)
        rooms = (size + 1, size + 1, len(parent_word) + 1, size + 1, size + 1)
        split = _Split(*(np.empty(room, np.uint32) for room in rooms))
        contexts, ngrams, size = _split(keys, parent_word, current, following, split)
        current, following = following, current
        parent_word, suffix = split.context_word[:contexts], split.suffix[:ngrams]
        level = Level(
            order,
            parent_word,
            split.followers[: contexts + 1],
            split.children,
            levels[-1].word.take(suffix) if levels else suffix,
            suffix,
            np.subtract(split.starts[1 : ngrams + 1], split.starts[:ngrams], dtype=np.int64),
            tags.take(current.row[:size]) if len(tags) else tags,
        )
        levels.append(level)
    return levels


def sort_rows(rows: Ids) -> Counts:
    """The stable order of rows of ids, in which the first column counts most."""
    places = order = np.arange(len(rows))
    spare, digits = np.empty(len(rows), np.int64), np.empty(1 << _MAX_DIGIT_BITS, np.uint32)
    for column in rows.T[::-1]:
        if bits := int(column.max(initial=0)).bit_length():
            keys = np.ascontiguousarray(column).take(order).astype(np.int64) << 32 | places
            _sort_run(keys, spare, 0, len(keys), bits, digits)
            order = order.take(keys & _LOW)
    return order


@kernel
def _fill_keys(windows: Windows, rows: Ids, field: int, keys: Counts) -> None:
    """A key is | field | position |, 32 bits each: all differ, and any sort of them is stable."""
    for i in range(len(rows)):
        keys[i] = field_of(windows, signed(rows[i]), field) << 32 | i


@kernel
def _unpack(keys: Counts, field: Ids, position: Ids) -> None:
    for i in range(len(keys)):
        field[i], position[i] = keys[i] >> 32, keys[i] & _LOW


@kernel
def _sort_contexts(
    keys: Counts, spare: Counts, starts: Ids, context_word: Ids, bits: int, digits: Ids
) -> None:
    for h in range(len(context_word)):
        if starts[h + 1] - starts[h] > 1 and context_word[h] != BOS:
            _sort_run(keys, spare, signed(starts[h]), signed(starts[h + 1]), bits, digits)


@kernel
def _sort_run(keys: Counts, spare: Counts, start: int, stop: int, bits: int, digits: Ids) -> None:
    """Sort keys[start:stop], whose fields differ only in their lowest `bits`."""
    first, last = unsigned(start), unsigned(stop)
    source, target = keys, spare
    passes = 1
    if stop - start <= _SHORT_RUN:
        for i in range(first, last):
            place = first
            for j in range(first, last):
                place += unsigned(keys[j] < keys[i])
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


@kernel
def _split(
    keys: Counts, parent_word: Ids, old: _Occurrences, new: _Occurrences, out: _Split
) -> tuple[int, int, int]:
    """Read the next level off the sorted keys. Gives its contexts, n-grams and occurrences.

    Every window is written as if it began a context and an n-gram; the counters advance if it did.
    """
    contexts = ngrams = size = unsigned(0)
    for parent in range(len(parent_word)):
        out.children[parent] = contexts
        if parent_word[parent] == BOS:  # nothing is older than <s>
            continue
        last_word = last_suffix = -1
        for i in range(unsigned(old.starts[parent]), unsigned(old.starts[parent + 1])):
            word, position = keys[i] >> 32, unsigned(keys[i] & _LOW)
            suffix = signed(old.ngram[position])
            out.context_word[contexts], out.followers[contexts] = word, ngrams
            new.starts[contexts] = out.starts[ngrams] = size
            out.suffix[ngrams] = suffix
            contexts += unsigned(word != last_word)
            ngrams += unsigned((word != last_word) | (suffix != last_suffix))
            new.row[size], new.ngram[size] = old.row[position], ngrams - unsigned(1)
            size += unsigned(1)
            last_word, last_suffix = word, suffix
    out.children[len(parent_word)], out.followers[contexts] = contexts, ngrams
    new.starts[contexts] = out.starts[ngrams] = size
    return signed(contexts), signed(ngrams), signed(size)
