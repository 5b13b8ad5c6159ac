"""Several divisions of the words into classes, and the affinity that they give together.

With M the distinct bigrams for each pair of classes, and q(z′) the share of them that ends in z′,
a division says that a word of z′ is likelier than usual after one of z by the factor

    r(z, z′) ∝ (M(z, z′) + 20·q(z′)) / q(z′)

scaled so that Σ_w u(w)·r(z, z_w) = 1. The mean of r over the divisions predicts far better than
any one of them. Each division is also made again with each fold deleted, to test it on that fold.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smoothing.estimators.method import Statistics
from smoothing.methods.clustered_kneser_ney.evidence import AFTER, BEFORE, Neighbours
from smoothing.methods.clustered_kneser_ney.exchange import Classes, Exchange
from smoothing.numerics.arrays import Bytes, Counts, Flags, Floats, Ids, Singles
from smoothing.numerics.kernel import kernel, signed, unsigned
from smoothing.statistics.tags import FOLDS, NO_FOLD

MOST_CLASSES = 1024
COARSE_CLASSES = 64
COARSE_PASSES, PASSES = 3, 4
SMOOTHING = 20  # bigrams, added to each class's row of M
_SETTLED = 1000  # a word with more neighbours keeps its class when a fold is deleted


def class_counts(bigrams: int, words: int) -> list[int]:
    """Return the number of classes of each division. A middling one has nine bigrams a cell."""
    middle = math.sqrt(bigrams) / 3
    sizes = [min(max(round(middle * factor), 2), MOST_CLASSES, words) for factor in (2, 1, 0.5)]
    return [size for size in sizes for _ in range(2)]


class Division(NamedTuple):
    """Row f of each array is for the text without fold f, and row NO_FOLD is for all of it.

    One further class, the last, holds the words that the text lacks. They are taken to behave as
    its rarest words do, which have one neighbour on each side.
    """

    classes: Classes  # [fold, word]
    ratios: Singles  # [fold, z, z′]: r, before it is scaled


class _Evidence(NamedTuple):
    neighbours: Neighbours
    traits: NDArray[np.int16]
    degrees: NDArray[np.int32]  # [side, fold, word]: its neighbours, without that fold
    seed: int


def divide(
    neighbours: Neighbours, traits: NDArray[np.int16], statistics: Statistics
) -> list[Division]:
    """Make each division in a task of its own."""
    degrees = np.zeros((2, FOLDS + 1, neighbours.words), np.int32)
    _count_degrees(neighbours, degrees)
    sizes = list(enumerate(class_counts(neighbours.bigrams, neighbours.words)))
    evidence = _Evidence(neighbours, traits, degrees, statistics.seed)
    return statistics.map("Dividing the words into classes", _division, sizes, evidence)


def _division(task: tuple[int, int], evidence: _Evidence) -> Division:
    """From a random start many classes never fill, so we split those of a coarse division."""
    (number, size), (neighbours, traits, degrees, seed) = task, evidence
    random, few = np.random.default_rng([seed, number]), min(size, COARSE_CLASSES)
    start = np.zeros(neighbours.words, np.uint16)  # some common words begin alone in their classes
    start[random.permutation(min(2 * few, len(start)))[: few - 1]] = np.arange(1, few)
    coarse = Exchange(neighbours, traits, start, few).run(COARSE_PASSES).classes
    split = coarse + few * random.integers((size - 1 - coarse) // few + 1)
    whole = Exchange(neighbours, traits, split.astype(np.uint16), size).run(PASSES).classes

    classes = np.empty((FOLDS + 1, neighbours.words), np.uint16)
    ratios = np.empty((FOLDS + 1, size + 1, size + 1), np.float32)
    before = degrees[:, NO_FOLD].sum(axis=0)
    for fold in range(FOLDS + 1):
        after = degrees[:, fold].sum(axis=0)
        exchange = Exchange(neighbours, traits, whole, size, fold)
        exchange.run(1, (after < before) & (after > 0) & (before <= _SETTLED))
        classes[fold] = np.where(after, exchange.classes, size)
        is_rare = (degrees[AFTER, fold] == 1) & (degrees[BEFORE, fold] == 1)
        pairs = np.pad(exchange.pairs, (0, 1))
        _count_rare(neighbours, is_rare, fold, exchange.classes, pairs)
        ratios[fold] = _ratios(pairs)
    return Division(classes, ratios)


def _ratios(pairs: NDArray[np.int32]) -> Floats:
    """The last row and column count the bigrams of the rarest words a second time."""
    ending, total = pairs[:-1].sum(axis=0), pairs[:-1, :-1].sum()
    share, ratios = ending / max(total, 1), np.ones(pairs.shape)
    expected = (pairs[:, :-1].sum(axis=1)[:, None] + SMOOTHING) * share
    np.divide(pairs + SMOOTHING * share, expected, out=ratios, where=share > 0)
    return ratios


@kernel
def _count_degrees(neighbours: Neighbours, degrees: NDArray[np.int32]) -> None:
    for side in range(2):
        for word in range(degrees.shape[2]):
            start, stop = neighbours.starts[side, word], neighbours.starts[side, word + 1]
            for fold in range(FOLDS + 1):
                degrees[side, fold, word] = stop - start
            for fold in neighbours.fold[side, start:stop]:
                degrees[side, fold, word] -= fold != NO_FOLD


@kernel
def _count_rare(
    neighbours: Neighbours, is_rare: Flags, fold: int, classes: Classes, pairs: NDArray[np.int32]
) -> None:
    last = len(pairs) - 1
    for word in range(len(is_rare)):
        for side in range(2 * is_rare[word]):
            for i in range(neighbours.starts[side, word], neighbours.starts[side, word + 1]):
                if fold == NO_FOLD or neighbours.fold[side, i] != fold:
                    other = neighbours.word[side, i]
                    if side == AFTER:
                        pairs[last, classes[other]] += 1
                        pairs[last, last] += is_rare[other]
                    else:
                        pairs[classes[other], last] += 1


@dataclass(frozen=True)
class ClassAffinity:
    """R(v, w) as a sum over the divisions. It is an `Affinity`, by its last fold."""

    classes: Classes  # [fold, division, word]
    ratios: Singles  # [fold]: the table of each division, row after row
    sizes: Counts  # the rows of each table

    @classmethod
    def of(cls, divisions: list[Division]) -> "ClassAffinity":
        return cls(
            np.stack([division.classes for division in divisions], axis=1),
            np.hstack([division.ratios.reshape(FOLDS + 1, -1) for division in divisions]),
            np.array([division.ratios.shape[1] for division in divisions]),
        )

    def whole(self) -> "ClassAffinity":
        """Return a copy that knows only of the whole text."""
        return replace(self, classes=self.classes[-1:].copy(), ratios=self.ratios[-1:].copy())

    def scale(self, unigram: Floats) -> None:
        """Scale each row so that Σ_w u(w)·R(v, w) = 1, with equal parts from the divisions."""
        for classes, ratios in zip(self.classes, self.ratios, strict=True):
            for own, table in zip(classes, self.tables(ratios), strict=True):
                sums = (table * np.bincount(own, unigram, len(table))).sum(axis=1)
                table /= (len(self.sizes) * sums)[:, None]

    def weaken(self, weight: float) -> None:
        """Replace R by 1 − μ + μ·R, where μ is the weight."""
        np.multiply(self.ratios, weight, out=self.ratios)
        np.add(self.ratios, (1 - weight) / len(self.sizes), out=self.ratios)

    def tables(self, ratios: Singles) -> list[Singles]:
        ends = pairwise(np.append(0, np.square(self.sizes).cumsum()))
        return [ratios[a:b].reshape(n, n) for (a, b), n in zip(ends, self.sizes, strict=True)]

    def of_pairs(self, before: Ids, words: Ids, fold: Bytes | None = None) -> Floats:
        """`fold` is the fold to delete for each pair."""
        if fold is None:
            fold = np.full(len(words), len(self.classes) - 1, np.uint8)
        affinity = np.zeros(len(words))
        _of_pairs(self.classes, self.ratios, self.sizes, before, words, fold, affinity)
        return affinity

    def of_rows(self, before: Ids, lengths: Counts) -> Singles:
        affinity = np.zeros(lengths.sum(), np.float32)
        _of_rows(self.classes[-1], self.ratios[-1], self.sizes, before, lengths, affinity)
        return affinity


@kernel
def _of_pairs(
    classes: Classes,
    ratios: Singles,
    sizes: Counts,
    before: Ids,
    words: Ids,
    fold: Bytes,
    affinity: Floats,
) -> None:
    start = 0
    for d in range(len(sizes)):
        for i in range(len(words)):
            row, column = classes[fold[i], d, before[i]], classes[fold[i], d, words[i]]
            affinity[i] += ratios[fold[i], unsigned(start + row * sizes[d] + column)]
        start += sizes[d] * sizes[d]


@kernel
def _of_rows(
    classes: Classes, ratios: Singles, sizes: Counts, before: Ids, lengths: Counts, out: Singles
) -> None:
    done = 0
    for i in range(len(before)):
        start, sums = 0, out[done : done + lengths[i]]
        for d in range(len(sizes)):
            own, row = classes[d], ratios[start + signed(classes[d, before[i]]) * sizes[d] :]
            for w in range(len(sums)):
                sums[w] += row[own[w]]
            start += sizes[d] * sizes[d]
        done += lengths[i]
