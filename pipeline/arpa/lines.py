"""Formatting a range of one order's n-grams as ARPA lines: probability, words, backoff weight."""

from collections.abc import Iterator

import numpy as np

from pipeline.scoring.trie import ABSENT, Trie, find
from pipeline.text.octets import load_octet, store_octet
from pipeline.text.words import Words
from smoothing.arrays import Bytes, Counts
from smoothing.kernel import kernel, signed, unsigned

LOG_ZERO = -99.0  # ARPA's convention
_TAB, _LF, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_HINTED_WORDS = 1 << 15
_OVERRUN = 16  # text is copied in whole octets, so sources and targets have this much to spare


def padded(words: Words) -> Words:
    return Words(np.pad(words.data, (0, _OVERRUN)), np.array(words.offsets))


def format_lines(
    trie: Trie, words: Words, longest_word: int, order: int, ngrams: range, is_top: bool
) -> Iterator[Bytes]:
    """`words` is `padded`. The top order has no backoff weights."""
    longest_line = order * (longest_word + 1) + 32 + _OVERRUN
    path = np.empty(order - 1, np.int64)  # the context and its suffixes, shortest first
    node = ngrams.start
    for depth in reversed(range(order - 1)):
        pointers = trie.followers if depth == order - 2 else trie.children
        path[depth] = node = int(pointers.searchsorted(pointers.dtype.type(node), "right")) - 1
    prefix, start = np.empty(longest_line, np.uint8), ngrams.start
    hints = np.zeros((0 if is_top else _HINTED_WORDS, order - 1), np.int64)
    while start < ngrams.stop:
        text = np.empty((ngrams.stop - start) * (24 + 8 * order) + longest_line, np.uint8)
        start, size = _format(trie, words, path, start, ngrams.stop, hints, prefix, text)
        yield text[:size]


@kernel
def _format(
    trie: Trie,
    words: Words,
    path: Counts,
    start: int,
    stop: int,
    hints: Counts,
    prefix: Bytes,
    text: Bytes,
) -> tuple[int, int]:
    """Fill `text` as far as it safely goes. Gives the next n-gram and the bytes used."""
    size = prefix_size = 0
    context_end = start if len(path) else stop
    for ngram in range(start, stop):
        if size + len(prefix) > len(text):
            return ngram, size
        if ngram >= context_end:
            context_end = _advance(trie, path, ngram)
            prefix_size = 0
            for depth in range(len(path) - 1, -1, -1):
                word = trie.context_word[path[depth]]
                first, last = words.offsets[word], words.offsets[word + 1]
                prefix_size = _copy(words.data, first, last, prefix, prefix_size)
                prefix[prefix_size] = _SPACE
                prefix_size += 1
        word = trie.word[ngram]
        size = _put_number(trie.probability[ngram], text, size)
        text[size] = _TAB
        size = _copy(prefix, signed(0), prefix_size, text, size + 1)
        size = _copy(words.data, words.offsets[word], words.offsets[word + 1], text, size)
        node = _as_context(trie, path, signed(word), hints) if len(hints) else ABSENT
        if node != ABSENT and (not len(path) or _has_effect(trie, node)):
            text[size] = _TAB
            size = _put_number(trie.backoff[node], text, size + 1)
        text[size] = _LF
        size += 1
    return stop, size


@kernel
def _has_effect(trie: Trie, context: int) -> bool:
    """One that has none would not come back from the file, and so must not be written."""
    has_followers = trie.followers[context + 1] > trie.followers[context]
    return bool(has_followers or abs(np.float64(trie.backoff[context])) * 1e6 >= 0.5)


@kernel
def _advance(trie: Trie, path: Counts, ngram: int) -> int:
    """Move `path` forward to the context of `ngram`, and give the end of its followers."""
    last = len(path) - 1
    while trie.followers[path[last] + 1] <= ngram:
        path[last] += 1
    for depth in range(last - 1, -1, -1):
        while trie.children[path[depth] + 1] <= path[depth + 1]:
            path[depth] += 1
    return signed(trie.followers[path[last] + 1])


@kernel
def _as_context(trie: Trie, path: Counts, word: int, hints: Counts) -> int:
    """The context that has the same words as the n-gram: it holds the line's backoff weight.

    The n-grams that end in one word come in the order of their contexts. So each step of the walk
    nearly always ends where it last did for that word, or one further, and needs no search.
    """
    node, row = word, word % _HINTED_WORDS
    for depth in range(len(path)):
        older = signed(trie.context_word[path[depth]])
        first, last = signed(trie.children[node]), signed(trie.children[node + 1])
        guess = max(hints[row, depth], first)
        guess += 1 if guess < last and trie.context_word[guess] < older else 0
        if guess >= last or trie.context_word[guess] != older:
            guess = find(trie.context_word, trie.children, node, older)
            if guess == ABSENT:
                return ABSENT
        hints[row, depth] = node = guess
    return node


@kernel
def _copy(source: Bytes, first: int, last: int, target: Bytes, at: int) -> int:
    store_octet(target, at, load_octet(source, first))
    store_octet(target, at + 8, load_octet(source, first + 8))
    for done in range(16, last - first, 8):
        store_octet(target, at + done, load_octet(source, first + done))
    return at + last - first


@kernel
def _put_number(value: float, text: Bytes, at: int) -> int:
    """Six decimals, which read back as a number that prints the same."""
    millionths = unsigned(min(-LOG_ZERO, abs(np.float64(value))) * 1e6 + 0.5)
    text[at] = _MINUS
    at += 1 if value < 0 and millionths else 0
    text[at] = _ZERO + signed(millionths // unsigned(10_000_000))
    at += 1 if millionths >= 10_000_000 else 0
    octet = unsigned(0)
    for _ in range(6):
        octet = octet << unsigned(8) | unsigned(_ZERO) + millionths % unsigned(10)
        millionths //= unsigned(10)
    units = unsigned(_ZERO) + millionths % unsigned(10)
    store_octet(text, at, octet << unsigned(16) | unsigned(_POINT << 8) | units)
    return at + 8
