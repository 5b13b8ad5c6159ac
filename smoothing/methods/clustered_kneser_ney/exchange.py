"""The exchange algorithm (Kneser and Ney 1993), which divides the words into classes.

Each word in turn leaves its class, and joins the one in which the distinct bigrams are likeliest
under p(w|v) = p(z_w|z_v)·p(w|z_w). With M the number of bigrams for each pair of classes, that is
the class which most raises

    Σ M(z, z′)·ln M(z, z′) − Σ M(z, ·)·ln M(z, ·) − Σ M(·, z′)·ln M(·, z′)

Every cell of M begins at PRIOR, so that a class does not fit itself to a few rare words. The traits
of a word's spelling count as further neighbours, with less weight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smoothing.methods.clustered_kneser_ney.evidence import (
    AFTER,
    BEFORE,
    NO_TRAIT,
    TRAITS,
    Neighbours,
)
from smoothing.numerics.arrays import Counts, Flags, Singles
from smoothing.numerics.kernel import kernel, unsigned
from smoothing.numerics.logarithm import fast_ln
from smoothing.statistics.tags import NO_FOLD

Classes = NDArray[np.uint16]  # by word id

PRIOR = 0.2
SPELLING_WEIGHT = 0.5
_TRAIT_PRIOR, _SIZE_PRIOR = -0.1, 20.0  # with the first, a trait that a class lacks weighs more


class _Tables(NamedTuple):
    """The last axis is the class of the word that is being moved."""

    pairs: NDArray[np.int32]  # [side, the class of a neighbour on that side, class]: M
    totals: NDArray[np.int32]  # [side, class]: M summed over the neighbours' classes
    traits: NDArray[np.int32]  # [trait, class]: the words that have both
    sizes: NDArray[np.int32]  # [class]: its words
    # For one word:
    counts: NDArray[np.int32]  # [side, class]: its neighbours
    found: Counts  # [side]: the classes that have any
    lengths: Counts  # [side]: how many those are
    scores: Singles


class Exchange:
    """A division that is being improved, on the bigrams that remain if a fold is deleted."""

    def __init__(
        self,
        neighbours: Neighbours,
        traits: NDArray[np.int16],
        classes: Classes,
        size: int,
        fold: int = NO_FOLD,
    ) -> None:
        self.classes = classes.copy()
        self._tables = _Tables(
            pairs=np.zeros((2, size, size), np.int32),
            totals=np.zeros((2, size), np.int32),
            traits=np.zeros((TRAITS, size), np.int32),
            sizes=np.zeros(size, np.int32),
            counts=np.zeros((2, size), np.int32),
            found=np.zeros((2, size), np.int64),
            lengths=np.zeros(2, np.int64),
            scores=np.zeros(size, np.float32),
        )
        # No bigram has the fold −1. The number NO_FOLD marks those that several folds hold.
        self._given = neighbours, traits, -1 if fold == NO_FOLD else fold
        _fill(*self._given, self.classes, self._tables)

    @property
    def pairs(self) -> NDArray[np.int32]:
        """M: how many bigrams lead from the class of each row to the class of each column."""
        return np.asarray(self._tables.pairs[BEFORE])

    def run(self, passes: int, chosen: Flags | None = None) -> "Exchange":
        """Give each chosen word, or every word, so many turns. The commonest go first."""
        words = np.arange(len(self.classes)) if chosen is None else np.flatnonzero(chosen)
        for _ in range(passes):
            _exchange(*self._given, words, self.classes, self._tables)
        return self


@kernel
def _fill(
    neighbours: Neighbours, traits: NDArray[np.int16], fold: int, classes: Classes, tables: _Tables
) -> None:
    for word in range(len(classes)):
        own = classes[word]
        for i in range(neighbours.starts[AFTER, word], neighbours.starts[AFTER, word + 1]):
            after = classes[neighbours.word[AFTER, i]]
            tables.pairs[BEFORE, own, after] += neighbours.fold[AFTER, i] != fold
        _count_spelling(traits[word], own, 1, tables)
    for own in range(len(tables.sizes)):
        for after in range(len(tables.sizes)):
            tables.pairs[AFTER, after, own] = count = tables.pairs[BEFORE, own, after]
            tables.totals[AFTER, own] += count
            tables.totals[BEFORE, after] += count


@kernel
def _exchange(
    neighbours: Neighbours,
    traits: NDArray[np.int16],
    fold: int,
    words: Counts,
    classes: Classes,
    tables: _Tables,
) -> None:
    for word in words:
        doubled = _count_neighbours(neighbours, word, fold, classes, tables)
        for sign in (-1, 1):
            if sign == 1:
                classes[word] = _best_class(traits[word], tables)
            _count_bigrams(classes[word], sign, doubled, tables)
            _count_spelling(traits[word], classes[word], sign, tables)
        for side in range(2):
            for other in tables.found[side, : tables.lengths[side]]:
                tables.counts[side, other] = 0


@kernel
def _count_neighbours(
    neighbours: Neighbours, word: int, fold: int, classes: Classes, tables: _Tables
) -> int:
    """Count the word's neighbours by class. Return 1 if it follows itself, which is left out."""
    doubled = 0
    for side in range(2):
        length, counts = 0, tables.counts[side]
        for i in range(neighbours.starts[side, word], neighbours.starts[side, word + 1]):
            neighbour = neighbours.word[side, unsigned(i)]
            if neighbours.fold[side, unsigned(i)] == fold:
                continue
            if neighbour == word:
                doubled = 1
                continue
            if not counts[classes[neighbour]]:
                tables.found[side, length] = classes[neighbour]
                length += 1
            counts[classes[neighbour]] += 1
        tables.lengths[side] = length
    return doubled


@kernel
def _count_bigrams(own: int, sign: int, doubled: int, tables: _Tables) -> None:
    """Add the word's bigrams to the class `own`, or with a sign of −1 take them from it."""
    for side in range(2):
        for other in tables.found[side, : tables.lengths[side]]:
            count = sign * tables.counts[side, other]
            tables.pairs[side, other, own] += count
            tables.pairs[1 - side, own, other] += count
            tables.totals[side, own] += count
            tables.totals[1 - side, other] += count
        tables.pairs[side, own, own] += sign * doubled
        tables.totals[side, own] += sign * doubled


@kernel
def _count_spelling(traits: NDArray[np.int16], own: int, sign: int, tables: _Tables) -> None:
    tables.sizes[own] += sign
    for trait in traits:
        if trait != NO_TRAIT:
            tables.traits[trait, own] += sign


@kernel
def _best_class(traits: NDArray[np.int16], tables: _Tables) -> int:
    scores, best, known = tables.scores, 0, 0
    for z in range(len(scores)):
        scores[z] = 0
    for side in range(2):
        total = 0
        for other in tables.found[side, : tables.lengths[side]]:
            _add_rise(tables.pairs[side, other], PRIOR, tables.counts[side, other], 1.0, scores)
            total += tables.counts[side, other]
        _add_rise(tables.totals[side], PRIOR * len(scores), total, -1.0, scores)
    for trait in traits:
        if trait != NO_TRAIT:
            _add_rise(tables.traits[trait], _TRAIT_PRIOR, 1, SPELLING_WEIGHT, scores)
            known += 1
    if known:
        _add_rise(tables.sizes, _SIZE_PRIOR, 1, SPELLING_WEIGHT * (1 - known), scores)
    highest = scores[0]
    for z in range(1, len(scores)):
        if scores[z] > highest:
            best, highest = z, scores[z]
    return best


@kernel
def _add_rise(
    counts: NDArray[np.int32], prior: float, more: int, weight: float, scores: Singles
) -> None:
    """Add to each class's score how far m·ln m − m rises if its count m grows by n.

    That is the integral of ln x from m to m + n, and Gauss's rule for two points gives it with one
    logarithm: n/2·ln(m² + mn + n²/6). We take a little less than the sixth, to be nearer at m = 0.
    """
    n, start = np.float32(more), np.float32(prior)
    half, rest = np.float32(weight * more / 2), np.float32(0.15) * n * n
    for z in range(len(scores)):
        m = np.float32(counts[z]) + start
        scores[z] += half * fast_ln(m * (m + n) + rest)
