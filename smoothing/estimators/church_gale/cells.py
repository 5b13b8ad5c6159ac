"""The tables N_jr and C_jr: bigrams by bin j and count r (section 4.2)."""

from dataclasses import dataclass

import numpy as np

from smoothing.estimators.church_gale.bins import Bins
from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.ngrams import Level, Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_tables, tabulate
from smoothing.statistics.tags import random_half


def _bin_of_bigrams(level: Level, unigrams: Unigrams) -> Counts:
    context_count = unigrams.context_count[level.context_word][level.context]
    bins = Bins.covering(unigrams.context_count, unigrams.count)
    return bins.of(context_count, unigrams.count[level.word])


@dataclass(frozen=True)
class CellSizes(Tally):
    """The seen bigrams of the whole text."""

    axes = ("j", "r")
    quantities = ("N_jr",)
    name = "jii_cells"
    depth = 2

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        return tabulate(_bin_of_bigrams(level, unigrams), level.count, 1)


@dataclass(frozen=True)
class DeletedCells(Tally):
    """The seen bigrams by their count in one random half, with their count in the other.

    Both halves use the bins of the whole text. At r = 0 stand only the bigrams of the other half.
    """

    axes = ("j", "r")
    quantities = ("N0_jr", "C01_jr", "N1_jr", "C10_jr")
    name = "jii_deleted_cells"
    depth = 2

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        second = level.over_occurrences(random_half(level.tags))
        return deleted_cells(_bin_of_bigrams(level, unigrams), level.count - second, second)


def deleted_cells(j: Counts, first: Counts, second: Counts) -> Table:
    """The table of `DeletedCells` for bigrams with these counts in the two halves."""
    pairs, other = tabulate(j, first, 1, second), tabulate(j, second, 1, first)
    return add_tables(
        [
            pairs._replace(values=np.pad(pairs.values, ((0, 2), (0, 0)))),
            other._replace(values=np.pad(other.values, ((2, 0), (0, 0)))),
        ]
    )


def counts_in(*tables: Table) -> Counts:
    """0 and every r of the tables, each with r + 1, which Turing's formula and variances need."""
    r = np.concatenate([[0], *(table.column for table in tables)])
    return np.union1d(r, r + 1)


def lay_out(table: Table, bins: Bins, r: Counts) -> Floats:
    """A table of cells as a dense array (quantities, bins, r)."""
    values = np.zeros((len(table.values), len(bins), len(r)))
    values[:, table.row - bins.first, np.searchsorted(r, table.column)] = table.values
    return values
