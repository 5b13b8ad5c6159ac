"""Church and Gale's (1991) enhanced Good-Turing estimate, extended to a backoff model of any order.

Turing's formula holds within any class of n-grams that one more occurrence would not change. So an
n-gram hw that was seen r times is binned by what the *rest* of the text leads one to expect:

    e = (c(h) − r + 1)·(c(h′w) − r + 0.1)/(c(h′) − c(h) + 1)
    r* = (r + 1)·N_j,r+1/N_jr

The unseen words of h together count as s(h), by the same formula over contexts. M(c, n) contexts
have c tokens, of which n are words seen once there, and one more new word would raise both:

    s = (n + 1)·M(c + 1, n + 1)/M(c, n)

Both estimates are pulled toward basic ones, which decide where a cell is thin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothing.estimators.backoff import back_off
from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Recursion,
    Statistics,
    fallback_for_orders,
    whole_number,
)
from smoothing.methods.katz import FALLBACK_DISCOUNT, Katz
from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.ngrams import Level, Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, tabulate

LARGE_COUNT = 8  # from here on, r* is r less a constant
LARGE_TOTAL = 10  # from here on, s is n + SPARE
SPARE = 0.5  # so that a context with no word seen once still expects new ones
PULL = 30  # a cell is filled up with so many imagined members that follow the basic estimate
MOST_DISCOUNT = 2  # a basic estimate that takes more from a count is put down to chance

KINDS = 4  # of n-gram in a bin: add 1 if h′w occurs only in hw, and 2 if h does
_SHOWN_COUNTS = 3


def _totals(partition: Partition, order: int, unigrams: Unigrams) -> tuple[Floats, Floats]:
    """Return c(h) and c(h′) − c(h) for each context."""
    level = partition.level(order)
    total = level.total(level.count)
    if order == 2:
        return total, np.maximum(unigrams.tokens - total, 0)
    below = partition.level(order - 1)
    # Counts from a file may have been cut off, and then a part can exceed its whole.
    return total, np.maximum(below.total(below.count)[level.parent] - total, 0)


def ngram_rows(partition: Partition, order: int, unigrams: Unigrams, bins: int) -> Counts:
    """Return j·KINDS + kind for each n-gram, with j = ⌊bins·log10 e⌋."""
    level, (total, other_tokens) = partition.level(order), _totals(partition, order, unigrams)
    shorter = unigrams.count if order == 2 else partition.level(order - 1).count
    other_words = level.spread(total) - level.count
    other_contexts = np.maximum(shorter[level.suffix] - level.count, 0)
    expected = (other_words + 1) * (other_contexts + 0.1) / level.spread(other_tokens + 1)
    j = np.floor(bins * np.log10(expected) + 1e-11)  # e is often just a power of ten
    rows: Counts = j.astype(np.int64) * KINDS + (other_contexts == 0) + 2 * (other_words == 0)
    return rows


def context_cells(partition: Partition, order: int, unigrams: Unigrams) -> tuple[Counts, Counts]:
    """Return 2·c + kind, and n, for each context. The kind is 1 if h′ occurs only in h."""
    level, (total, other_tokens) = partition.level(order), _totals(partition, order, unigrams)
    once = level.total((level.count == 1).astype(np.float64))
    return 2 * total.astype(np.int64) + (other_tokens == 0), once.astype(np.int64)


@dataclass(frozen=True)
class NgramCells(Tally):
    """N_jr of one order, for the counts up to `LARGE_COUNT`."""

    order: int
    bins: int

    axes = (f"j·{KINDS} + kind", "r")
    quantities = ("N_jr",)

    @property
    def depth(self) -> int:
        return self.order

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        rows = ngram_rows(partition, self.order, unigrams, self.bins)
        count = partition.level(self.order).count
        return tabulate(rows[count <= LARGE_COUNT], count[count <= LARGE_COUNT], 1)


@dataclass(frozen=True)
class ContextCells(Tally):
    """M(c, n) of one order, for the totals up to `LARGE_TOTAL`."""

    order: int

    axes = ("2·c + kind", "n")
    quantities = ("contexts",)

    @property
    def depth(self) -> int:
        return self.order

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        rows, once = context_cells(partition, self.order, unigrams)
        small = rows // 2 <= LARGE_TOTAL
        return tabulate(rows[small], once[small], 1)


class Adjustments(NamedTuple):
    """What one order has learnt."""

    discounts: Floats  # r less the basic r*, for r from 1 to LARGE_COUNT − 1
    first_row: int
    sizes: Floats  # N_jr, as (rows, those r)
    adjusted: Floats  # r*, likewise
    unseen: Floats  # s, as (2·c + kind, n), for c and n below LARGE_TOTAL

    def kept(self, level: Level, rows: Counts) -> Floats:
        """Return r* for each n-gram."""
        kept: Floats = level.count - self.discounts[-1]
        small = level.count < LARGE_COUNT
        kept[small] = self.adjusted[rows[small] - self.first_row, level.count[small] - 1]
        return kept

    def released(self, rows: Counts, once: Counts) -> Floats:
        """Return s for each context."""
        released = once.astype(np.float64) + SPARE
        small = rows < len(self.unseen)
        released[small] = self.unseen[rows[small], once[small]]
        return released


def basic_discounts(sizes: Floats) -> Floats | None:
    """Given N_r from r = 1, return each r − r*. Return None if there is no sound one for r = 1."""
    discounts: list[float] = []
    for r in range(1, len(sizes)):
        discount = r - (r + 1) * sizes[r] / sizes[r - 1] if sizes[r - 1] else 0
        if 0 < discount < min(r, MOST_DISCOUNT):
            discounts.append(discount)
        elif discounts:
            discounts.append(discounts[-1])
        else:
            return None
    return np.array(discounts)


def unseen_counts(cells: Table) -> Floats:
    """Compute s from the table of M."""
    sizes = cells.dense(2 * LARGE_TOTAL + 2, LARGE_TOTAL + 1)
    by_total, n = sizes[::2] + sizes[1::2], np.arange(LARGE_TOTAL + 1)
    # The basic s is n + SPARE, scaled to have Turing's mean over the contexts of each total.
    scale = (by_total[1:] @ n + 1) / (by_total[:-1] @ (n + SPARE) + 1)
    basic = np.outer(np.repeat(scale, 2), n[:-1] + SPARE)
    unseen: Floats = (n[1:] * sizes[2:, 1:] + PULL * basic) / (sizes[:-2, :-1] + PULL)
    return unseen


def adjust(ngrams: Table, contexts: Table) -> Adjustments | None:
    """Estimate one order from its two tables, or return None if they are too thin."""
    if not len(ngrams.row):
        return None
    first, last = int(ngrams.row.min()), int(ngrams.row.max())
    sizes = ngrams._replace(row=ngrams.row - first).dense(last - first + 1, LARGE_COUNT + 1)[:, 1:]
    if (discounts := basic_discounts(sizes.sum(axis=0))) is None:
        return None
    r = np.arange(1, LARGE_COUNT)
    adjusted = ((r + 1) * sizes[:, 1:] + PULL * (r - discounts)) / (sizes[:, :-1] + PULL)
    return Adjustments(discounts, first, sizes[:, :-1], adjusted, unseen_counts(contexts))


@dataclass(frozen=True)
class EnhancedKatzSmoother(Recursion):
    unigram: Floats
    unigrams: Unigrams
    bins: int
    orders: tuple[Adjustments | None, ...]  # from bigrams up

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        level, unigrams = partition.level(order), self.unigrams
        if learnt := self.orders[order - 2]:
            kept = learnt.kept(level, ngram_rows(partition, order, unigrams, self.bins))
            released = learnt.released(*context_cells(partition, order, unigrams))
        else:
            kept = level.count.astype(np.float64) - FALLBACK_DISCOUNT
            released = level.types * FALLBACK_DISCOUNT
        return back_off(level, kept, released, lower, unigrams.vocabulary_size)


@dataclass(frozen=True)
class EnhancedKatz(Method):
    name = "enhanced-katz"

    bins: int = whole_number(3, 1, 100)

    def not_by_default(self, tokens: int, order: int) -> str:
        return "it refines katz, which is included"

    def fit(self, statistics: Statistics, order: int) -> Fit:
        orders, katz = range(2, order + 1), Katz().fit(statistics, 1)
        tables = statistics.gather(
            *(NgramCells(n, self.bins) for n in orders), *(ContextCells(n) for n in orders)
        )
        found = tuple(map(adjust, tables[: len(orders)], tables[len(orders) :]))
        learnt = {n: own for n, own in zip(orders, found, strict=True) if own}
        fallbacks = fallback_for_orders(
            [n for n in orders if n not in learnt],
            "the counts of order {} cannot support Turing's estimate, as is usual for a tiny or "
            f"repetitive text; taking {FALLBACK_DISCOUNT} from each count there.",
        )
        discounts = {str(n): own.discounts.tolist() for n, own in learnt.items()}
        return Fit(
            EnhancedKatzSmoother(katz.smoother.unigram, statistics.unigrams, self.bins, found),
            {"bins": self.bins, "basic_discounts": discounts},
            [
                _chart(n, own, self.bins)
                for n, own in learnt.items()
                if own.sizes[:, 0].sum() > PULL
            ],
            [*katz.fallbacks, *fallbacks],
        )


def _chart(order: int, learnt: Adjustments, bins: int) -> Chart:
    """Show each bin's mean over its kinds, where it has any n-grams."""
    bin_of_row = (learnt.first_row + np.arange(len(learnt.sizes))) // KINDS
    j, place = np.unique(bin_of_row, return_inverse=True)
    series = []
    for r in range(1, _SHOWN_COUNTS + 1):
        sizes = np.bincount(place, learnt.sizes[:, r - 1])
        sums = np.bincount(place, learnt.sizes[:, r - 1] * learnt.adjusted[:, r - 1])
        if (filled := sizes > 0).any():
            centres = 10 ** ((j[filled] + 0.5) / bins)
            series.append(Series(f"r = {r}", centres, sums[filled] / sizes[filled]))
    return Chart(
        f"Adjusted counts of order {order}",
        "An n-gram seen r times counts as r*. The more the rest of the text leads one to expect "
        "it, the more it keeps. The thin bins at both ends lean on the basic estimate.",
        "e, the count expected from other contexts",
        "adjusted count r*",
        series,
        log_x=True,
    )
