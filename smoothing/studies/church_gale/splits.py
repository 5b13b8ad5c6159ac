"""The tables of Church and Gale's experiment, for a corpus split into a training and a test half.

Bins come from the training half's unigram counts, so one pass finds those and a second the cells.
A pair xy has a bin only if the training half has x as a first word and y as a second.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothing.estimators.church_gale.cells import (
    BINS_PER_DECADE,
    Bins,
    DeletedCells,
    deleted_cells,
)
from smoothing.numerics.arrays import EOS, Counts, Tags
from smoothing.statistics.ngrams import Level, Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_tables, tabulate
from smoothing.statistics.tags import (
    BLOCK_MASK,
    MAX_BLOCKS,
    later_half,
    other_random_half,
    random_half,
)

# Which tokens are in the test half. A given test text is counted as the later half of the corpus.
_IN_TEST = {"random": other_random_half, "temporal": later_half, "given": later_half}
_INTERLEAVINGS = 12


def _in_training(level: Level, split: str) -> Tags:
    return np.uint16(1) ^ _IN_TEST[split](level.tags)


@dataclass(frozen=True)
class TrainingMargins(Tally):
    split: str

    axes = ("word", "0 for c(x·), 1 for c(·y)")
    quantities = ("count in the training half",)
    depth = 2

    @property
    def name(self) -> str:
        return f"margins_{self.split}"

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        counts = level.over_occurrences(_in_training(level, self.split))
        first = tabulate(level.context_word, 0, level.total(counts))
        return add_tables([first, tabulate(level.word, 1, counts)])


class Pairs(NamedTuple):
    """A partition's bigrams that have a bin."""

    chosen: Counts  # their positions in the level
    context_count: Counts
    word_count: Counts
    r: Counts


@dataclass(frozen=True)
class Halves:
    """A split, with the unigram counts of its training half."""

    split: str
    context_count: Counts
    word_count: Counts
    bins: Bins

    @classmethod
    def of(cls, split: str, margins: Table, words: int, per_decade: int) -> "Halves":
        context_count, word_count = margins.dense(words, 2).T.astype(np.int64, order="C")
        bins = Bins.covering(context_count, word_count, per_decade)
        return cls(split, context_count, word_count, bins)

    def pairs(self, level: Level) -> Pairs:
        x = self.context_count[level.context_word][level.context]
        y = self.word_count[level.word]
        chosen = np.flatnonzero((x > 0) & (y > 0))
        r = level.over_occurrences(_in_training(level, self.split))
        return Pairs(chosen, x[chosen], y[chosen], r[chosen])


@dataclass(frozen=True)
class _SplitTally(Tally):
    halves: Halves

    axes = ("j", "r")
    depth = 2


class HeldOutCells(_SplitTally):
    """The cells of the training half. r = 0 covers only the pairs that the test half saw."""

    quantities = ("N_jr", "C_jr", "sum of squared test counts")

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        chosen, x, y, r = self.halves.pairs(level := partition.level(2))
        test = (level.count[chosen] - r).astype(np.float64)
        return tabulate(self.halves.bins.of(x, y), r, 1, test, test**2)


class DeletedQuarters(_SplitTally):
    """`DeletedCells` of the training half."""

    quantities = DeletedCells.quantities

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        chosen, x, y, r = self.halves.pairs(level := partition.level(2))
        in_second = _in_training(level, self.halves.split) & random_half(level.tags)
        second = level.over_occurrences(in_second)[chosen]
        return deleted_cells(self.halves.bins.of(x, y), r - second, second)


class LeftOutSingletons(_SplitTally):
    """Pairs seen once, each in the bin that it would be in had that occurrence been missed.

    Turing's N_j1/N_j0 asks how often a token, left out, would land on an unseen pair of bin j. But
    leaving it out also lowers the counts of its two words. For rare words that moves the pair to a
    lower bin or out of the vocabulary, and ignoring this is what inflates the lowest bins.
    """

    quantities = ("pairs",)

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        _, x, y, r = self.halves.pairs(partition.level(2))
        remains = (r == 1) & (x > 1) & (y > 1)
        return tabulate(self.halves.bins.of(x[remains] - 1, y[remains] - 1), 0, 1)


class UnseenInTraining(_SplitTally):
    """The pairs that only the test half saw, including those that have a new word and so no bin."""

    axes = ("none", "none")
    quantities = ("C_0", "sum of squared test counts")

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        r = level.over_occurrences(_in_training(level, self.halves.split))
        test = level.count[r == 0].astype(np.float64)
        return tabulate(0, 0, [test.sum()], test @ test)


class TrainingShares(_SplitTally):
    """All pairs by their count n in both halves, with their count r in training.

    Row 0 is for the split itself. Each other row draws the same amount of training text from
    MAX_BLOCKS interleaved blocks of sentences. A random split needs no such rows. A text of a few
    long lines gets none, since its blocks would differ as much as its halves.
    """

    axes = ("way to split", "n")
    quantities = ("pairs", "sum of r", "sum of squared r")

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level, tables = partition.level(2), []
        for way, in_training in enumerate(self._ways(level, unigrams)):
            r = level.over_occurrences(in_training).astype(np.float64)
            tables.append(tabulate(way, level.count, 1, r, r**2))
        return add_tables(tables)

    def _ways(self, level: Level, unigrams: Unigrams) -> Iterator[Tags]:
        yield _in_training(level, self.halves.split)
        if self.halves.split != "random" and unigrams.count[EOS] >= MAX_BLOCKS:
            share = self.halves.word_count.sum() / unigrams.tokens
            taken = np.clip(round(share * MAX_BLOCKS), 1, MAX_BLOCKS - 1)
            block = level.tags & np.uint16(BLOCK_MASK)
            draw = np.random.default_rng(0).permutation  # every partition must draw the same ways
            for _ in range(_INTERLEAVINGS):
                yield (draw(MAX_BLOCKS) < taken).astype(np.uint16)[block]


class SplitTables(NamedTuple):
    """All that the analysis of one split reads."""

    held_out: Table
    deleted: Table
    left_out: Table
    unseen: Table
    shares: Table
    possible: Table  # the pairs of each bin, seen or not; every bin has a row
    sizes: Table  # row 0 has the tokens of the training half, row 1 those of the test half
    bins_per_decade: int = BINS_PER_DECADE  # which gives the rows j their meaning
