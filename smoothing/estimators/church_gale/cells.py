"""Church and Gale's cells (j, r), which group bigrams by bin and count (sections 4.2 and 4.3).

A bigram's jii = c(x·)·c(·y)/N is the count that it would have if its words were independent. The
bins j divide each decade of jii equally, by default in three. N_jr counts a cell's bigrams, and
C_jr their held-out tokens.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.ngrams import Level, Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_tables, tabulate
from smoothing.statistics.tags import random_half

BINS_PER_DECADE = 3  # the paper's, and that of the tables in a statistics store
MOST_BINS_PER_DECADE = 20


@dataclass(frozen=True)
class Bins:
    """Every bin j = ⌊per_decade·log10 jii⌋ that a pair can fall in.

    Edges are found in whole numbers, so a pair exactly on one is never rounded across it. The
    lowest of many narrow bins may hold no whole number; such a bin has the same edge as the next.
    """

    first: int  # the lowest j
    edges: Floats  # the least product c(x·)·c(·y) in each bin
    per_decade: int = BINS_PER_DECADE

    @classmethod
    def covering(
        cls, context_count: Counts, word_count: Counts, per_decade: int = BINS_PER_DECADE
    ) -> "Bins":
        tokens = int(word_count.sum())
        largest = int(context_count.max()) * int(word_count.max())
        first = math.floor(-per_decade * math.log10(tokens)) - 1
        while _least_product(first + 1, tokens, per_decade) == 1:
            first += 1
        stop = first + 1
        while _least_product(stop, tokens, per_decade) <= largest:
            stop += 1
        return cls.numbered(range(first, stop), tokens, per_decade)

    @classmethod
    def numbered(cls, j: range, tokens: int, per_decade: int = BINS_PER_DECADE) -> "Bins":
        edges = [_least_product(k, tokens, per_decade) for k in j]
        return cls(j.start, np.array(edges, np.float64), per_decade)

    def __len__(self) -> int:
        return len(self.edges)

    @property
    def centres(self) -> Floats:
        """log10 jii in the middle of each bin."""
        return (self.first + np.arange(len(self), dtype=np.float64) + 0.5) / self.per_decade

    @property
    def highest_counts(self) -> Floats:
        """The highest possible r in each bin, given that r² is at most c(x·)·c(·y)."""
        return np.append(np.sqrt(self.edges[1:] - 1), np.inf)

    def of(self, context_count: Counts, word_count: Counts) -> Counts:
        """Return the bin j of each pair whose words have these counts."""
        product = context_count.astype(np.float64) * word_count
        return np.searchsorted(self.edges, product, side="right") + (self.first - 1)

    def pairs(self, context_count: Counts, word_count: Counts) -> Floats:
        """Count the possible pairs of a seen context and a seen word in each bin."""
        classes, sizes = np.unique(context_count[context_count > 0], return_counts=True)
        words = np.sort(word_count[word_count > 0]).astype(np.float64)
        reaching = len(words) - np.searchsorted(words, self.edges[:, None] / classes)
        return -np.diff(reaching @ sizes, append=0).astype(np.float64)


def _least_product(j: int, tokens: int, per_decade: int) -> int:
    """The least whole P with (P/N)^per_decade ≥ 10^j."""
    bound = Fraction(10) ** j * tokens**per_decade
    low, high = 0, math.ceil(2 * tokens * 10 ** (j / per_decade))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if middle**per_decade >= bound else (middle, high)
    return high


@dataclass(frozen=True)
class _CellTally(Tally):
    per_decade: int = BINS_PER_DECADE

    axes = ("j", "r")
    depth = 2
    stored_as: ClassVar[str]

    @property
    def name(self) -> str | None:
        """With other bins, a row j means something else, so that table is never stored."""
        return self.stored_as if self.per_decade == BINS_PER_DECADE else None

    def bin_of_bigrams(self, level: Level, unigrams: Unigrams) -> Counts:
        context_count = unigrams.context_count[level.context_word][level.context]
        bins = Bins.covering(unigrams.context_count, unigrams.count, self.per_decade)
        return bins.of(context_count, unigrams.count[level.word])


class CellSizes(_CellTally):
    """N_jr of the bigrams that were seen in the whole text."""

    quantities = ("N_jr",)
    stored_as = "jii_cells"

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        return tabulate(self.bin_of_bigrams(level, unigrams), level.count, 1)


class DeletedCells(_CellTally):
    """The bigrams by their count in one random half, with their count in the other half.

    Both halves use the bins of the whole text. r = 0 covers only bigrams that the other half saw.
    """

    quantities = ("N0_jr", "C01_jr", "N1_jr", "C10_jr")
    stored_as = "jii_deleted_cells"

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        second = level.over_occurrences(random_half(level.tags))
        return deleted_cells(self.bin_of_bigrams(level, unigrams), level.count - second, second)


def deleted_cells(j: Counts, first: Counts, second: Counts) -> Table:
    """Make the table of `DeletedCells` for bigrams with these counts in the two halves."""
    pairs, other = tabulate(j, first, 1, second), tabulate(j, second, 1, first)
    return add_tables(
        [
            pairs._replace(values=np.pad(pairs.values, ((0, 2), (0, 0)))),
            other._replace(values=np.pad(other.values, ((2, 0), (0, 0)))),
        ]
    )


def counts_in(*tables: Table) -> Counts:
    """List 0 and every r in the tables, each with the r + 1 that Turing's formula needs."""
    r = np.concatenate([[0], *(table.column for table in tables)])
    return np.union1d(r, r + 1)


def dense_cells(table: Table, bins: Bins, r: Counts) -> Floats:
    """Turn a table of cells into an array of shape (quantities, bins, r)."""
    values = np.zeros((len(table.values), len(bins), len(r)))
    values[:, table.row - bins.first, np.searchsorted(r, table.column)] = table.values
    return values
