"""The counts of counts, N_r, and Simple Good-Turing estimates (Gale and Sampson 1995)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothing.estimators.method import Statistics
from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.ngrams import Partition, Unigrams, count_by
from smoothing.statistics.tables import OrderTally, Table, Tally, tabulate

_DIRECT = 256
_SIGNIFICANT = 1.65  # standard deviations


@dataclass(frozen=True)
class CountsOfCounts(OrderTally):
    """N_r, the number of n-grams of one order that have the count r."""

    only_small: bool = False  # only r from 1 to 4, which is all that Kneser-Ney needs

    axes = ("none", "count")
    quantities = ("n-grams",)

    @property
    def name(self) -> str:
        counts = f"{'adjusted_' * self.adjusted}counts_{self.order}"
        return f"small_{counts}" if self.only_small else f"counts_of_{counts}"

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        counts = partition.counts(self.order, self.adjusted)
        return small_histogram(counts) if self.only_small else histogram(counts)


def histogram(counts: Counts) -> Table:
    """Tabulate how many of the counts have each value above 0. Only large ones need hashing."""
    small = count_by(np.minimum(counts, _DIRECT).astype(np.uint32), _DIRECT + 1)[1:_DIRECT]
    large, r = counts[counts >= _DIRECT], np.flatnonzero(small)
    return tabulate(0, np.append(r + 1, large), np.append(small[r], np.ones(len(large))))


def small_histogram(counts: Counts) -> Table:
    """Tabulate how many of the counts are 1, 2, 3 and 4. All four cells are there, even if 0."""
    return tabulate(0, np.arange(1, 5), [np.count_nonzero(counts == r) for r in range(1, 5)])


def frequency_tallies(order: int) -> list[Tally]:
    return [CountsOfCounts(n) for n in range(2, order + 1)]


def counts_of_counts(statistics: Statistics, order: int) -> list[Table]:
    """Return the table of N_r for each order from 1."""
    unigrams = histogram(statistics.unigrams.count).sorted()
    return [unigrams, *statistics.gather(*frequency_tallies(order))]


def lowest(table: Table, most: int) -> Floats:
    """Return N_1 to N_most from a table of N_r."""
    return table.select(table.column <= most).dense(1, most + 1)[0, 1:]


class SimpleGoodTuring(NamedTuple):
    adjusted: Floats  # r* of each r, rescaled so that the tokens seen total N − N_1
    unseen_mass: float  # N_1/N
    slope: float  # of log N_r against log r


def simple_good_turing(r: Counts, sizes: Floats) -> SimpleGoodTuring:
    """Estimate r*, given two or more counts `r` in ascending order and their N_r in `sizes`."""
    before, after = np.append(0, r[:-1]), np.append(r[1:], 2 * r[-1] - r[-2])
    slope = float(np.polyfit(np.log(r), np.log(2 * sizes / (after - before)), 1)[0])
    line = (r + 1) * (1 + 1 / r) ** slope

    next_size = np.append(sizes[1:] * (np.diff(r) == 1), 0)
    turing = (r + 1) * next_size / sizes
    deviation = (r + 1) / sizes * np.sqrt(next_size * (1 + next_size / sizes))
    differs = (next_size > 0) & (abs(turing - line) > _SIGNIFICANT * deviation)
    adjusted = np.where(np.logical_and.accumulate(differs), turing, line)

    tokens, once = float(r @ sizes), float(sizes[0] * (r[0] == 1))
    return SimpleGoodTuring(adjusted * (tokens - once) / (adjusted @ sizes), once / tokens, slope)
