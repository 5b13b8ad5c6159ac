"""Listing the unseen bigrams for which an affinity matters most.

Suppose that an unseen bigram should have p(w|v) = b(v)·u(w)·R(v, w). Unless a backoff model lists
it, it can give it only ρ(v)·u′(w), a backoff weight times a unigram. If a(v) tokens back off from
v, and the unlisted words get USUAL in place of R, then listing the bigram gains the log likelihood

    a(v)·u(w)·(R·ln(R/USUAL) − R + USUAL)

For a(v) we take the number of v's distinct followers. The gain is small unless a·u is large, so
each context searches only so many of the commonest words, and the cost does not grow with the
square of the vocabulary. At the end ρ and u′ are fitted to the bigrams that stay unlisted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smoothing.estimators.method import Affinity
from smoothing.numerics.arrays import BOS, UNK, Counts, Floats, Ids, Singles
from smoothing.numerics.kernel import kernel
from smoothing.numerics.logarithm import fast_ln
from smoothing.statistics.ngrams import sum_by

USUAL = 0.4  # about the mean R of the words that stay unlisted
SEARCHED = 50  # pairs, for each bigram that is wanted
LEAST_UNLISTED = 1e-3  # A context with less of u unseen gets no more, as rounding would swamp it.
_TINY = 1e-12  # stands for a share that rounding has made zero or less
_LISTED = -1.0  # in place of a gain


class Rows(NamedTuple):
    """Some one-word contexts, with the bigrams that each of them lists."""

    starts: Counts  # those of the i-th context are starts[i]:starts[i + 1], in order of word id
    word: Ids
    log10: Singles

    @property
    def context(self) -> Ids:
        """Which of the contexts each bigram has."""
        return np.arange(len(self.starts) - 1, dtype=np.uint32).repeat(np.diff(self.starts))

    def total(self, values: Floats) -> Floats:
        return sum_by(self.context, values, len(self.starts) - 1)


class Search(NamedTuple):
    # For each of those contexts:
    arriving: Floats  # a
    lengths: Counts  # it searches the words whose ids are below this
    backoff: Floats  # b
    # For each pair that is searched, context after context:
    affinity: Singles


def wanted_bigrams(ngrams: Sequence[int]) -> int:
    """Return how many to add. Pruning back to the old size would keep hardly any further ones."""
    return max(sum(ngrams) * 6 // 10, 3 * ngrams[1])


def arrivals(followers: Counts) -> Floats:
    """Estimate a(v). About as many words of a new text are unknown as were seen just once."""
    arriving = followers.astype(np.float64)
    arriving[UNK] = followers[UNK] or np.count_nonzero(followers == 1)
    return arriving


def search_lengths(arriving: Floats, unigram: Floats, pairs: int) -> Counts:
    """Let each context search as many words as have a·u above a bound, for so many pairs in all."""
    rising = np.sort(unigram)
    values, which, sizes = np.unique(arriving, return_inverse=True, return_counts=True)

    def lengths(log_bound: float) -> Counts:
        least = np.full(len(values), np.inf)
        np.divide(math.exp(log_bound), values, out=least, where=values > 0)
        above = len(rising) - rising.searchsorted(least)
        return np.minimum(above + (above > 0), len(rising))  # one more for <s>, whose u is 0

    low, high = -80.0, 40.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if lengths(middle) @ sizes > pairs else (low, middle)
    return np.asarray(lengths(high)[which])


def unlisted_shares(
    rows: Rows, before: Ids, unigram: Floats, affinity: Affinity
) -> tuple[Floats, Floats]:
    """Return Σ u and Σ u·R over the words that each context does not list."""
    listed = unigram[rows.word]
    favoured = listed * affinity.of_pairs(before[rows.context], rows.word)
    return np.maximum(1 - rows.total(listed), _TINY), np.maximum(1 - rows.total(favoured), _TINY)


def gains(rows: Rows, search: Search, unigram: Floats) -> Singles:
    """Return the gain of listing each pair that is searched, or less than 0 if it is listed."""
    result = np.empty_like(search.affinity)
    _gains(rows, search, unigram, result)
    return result


def grown(
    rows: Rows, search: Search, unigram: Floats, least_gain: float, unlisted: Floats
) -> tuple[Rows, Floats]:
    """Add the bigrams that gain enough. Also return the probability that each context gave them.

    For each word, `unlisted` is increased by Σ a·R over the searched pairs that stay unlisted.
    """
    gain, least = gains(rows, search, unigram), np.float32(least_gain)
    size = len(rows.word) + np.count_nonzero(gain > least)
    new = Rows(np.zeros_like(rows.starts), np.empty(size, np.uint32), np.empty(size, np.float32))
    given = np.zeros(len(search.lengths))
    _add_unlisted(search, gain, least, unlisted)
    _merge(rows, search, unigram, gain, least, new, given)
    return new, given


def backoff_weights(rows: Rows, left: Floats, unigram: Floats) -> Floats:
    """Return the ρ with which each context gives its unlisted words what it has `left`."""
    unlisted = np.maximum(1 - rows.total(unigram[rows.word]), _TINY)
    return np.asarray(np.maximum(left, _TINY * unlisted) / unlisted)


def over_unlisted(rows: Rows, values: Floats, words: int) -> Floats:
    """For each word, add up the values of the contexts that do not list it."""
    return np.asarray(np.maximum(values.sum() - sum_by(rows.word, values[rows.context], words), 0))


@kernel
def _gains(rows: Rows, search: Search, unigram: Floats, out: Singles) -> None:
    start, one = 0, np.float32(1)
    for v in range(len(search.lengths)):
        length, scale = search.lengths[v], np.float32(search.arriving[v] * USUAL)
        ratios, row = search.affinity[start : start + length], out[start : start + length]
        for w in range(length):
            x = max(ratios[w] * np.float32(1 / USUAL), one)
            row[w] = scale * np.float32(unigram[w]) * max(x * fast_ln(x) - x + one, np.float32(0))
        for w in rows.word[rows.starts[v] : rows.starts[v + 1]]:
            if w < length:
                row[w] = _LISTED
        if length:
            row[BOS] = _LISTED
        start += length


@kernel
def _add_unlisted(search: Search, gain: Singles, least: np.float32, sums: Floats) -> None:
    start = 0
    for v in range(len(search.lengths)):
        ratios, row = search.affinity[start:], gain[start:]
        for w in range(search.lengths[v]):
            sums[w] += search.arriving[v] * ratios[w] * ((row[w] >= 0) & (row[w] <= least))
        start += search.lengths[v]


@kernel
def _merge(
    rows: Rows,
    search: Search,
    unigram: Floats,
    gain: Singles,
    least: np.float32,
    new: Rows,
    given: Floats,
) -> None:
    start = size = 0
    for v in range(len(given)):
        ratios, row, old = search.affinity[start:], gain[start:], rows.starts[v]
        for w in range(search.lengths[v]):
            if row[w] > least:
                while old < rows.starts[v + 1] and rows.word[old] < w:
                    new.word[size], new.log10[size] = rows.word[old], rows.log10[old]
                    old, size = old + 1, size + 1
                probability = search.backoff[v] * unigram[w] * ratios[w]
                new.word[size], new.log10[size] = w, math.log10(probability)
                given[v], size = given[v] + probability, size + 1
        for i in range(old, rows.starts[v + 1]):
            new.word[size], new.log10[size] = rows.word[i], rows.log10[i]
            size += 1
        new.starts[v + 1], start = size, start + search.lengths[v]
