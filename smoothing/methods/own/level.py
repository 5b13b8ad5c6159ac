"""What a user's own method is given. This class is public, and the classes behind it are not."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smoothing.estimators import backoff
from smoothing.estimators.method import Estimate
from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.ngrams import Level
from smoothing.statistics.tables import Table

TOLERANCE = 1e-6  # of a sum of probabilities; it allows for arithmetic in single precision


class WholeOrder(NamedTuple):
    """What holds for all the n-grams of one order, whichever task has them."""

    highest_order: int
    vocabulary_size: int
    counts_of_counts: Table
    counts_of_adjusted_counts: Table


class Batch(NamedTuple):
    """The n-grams of some whole contexts of one order."""

    level: Level
    adjusted: Counts
    lower: Floats  # the probabilities of the level below, which `level.suffix` indexes
    whole: WholeOrder

    def first(self, contexts: int) -> "Batch":
        """Keep only so many contexts."""
        level, end = self.level, self.level.followers[contexts]
        shorter = replace(
            level,
            context_word=level.context_word[:contexts],
            followers=level.followers[: contexts + 1],
            word=level.word[:end],
            suffix=level.suffix[:end],
            count=level.count[:end],
        )
        return self._replace(level=shorter, adjusted=self.adjusted[:end])


class NgramLevel:
    """Some of the n-grams of one order, as the function of `register_method` receives them.

    An n-gram *hw* is a word *w* that was seen after the context *h*, and *h′* is *h* without its
    oldest word. Every array is read-only, and has one item for each n-gram. A context always comes
    with all its n-grams, but the contexts are divided among many calls. So take sums with `total`
    and `counts_of_counts`, and never over a whole array.

    Attributes:
        order: The length of these n-grams. At order 1, the only context is the empty one.
        highest_order: The order of the model.
        vocabulary_size: How many words can be predicted, with `</s>` and `<unk>`.
        counts: How often each n-gram was seen, as integers from 1 up.
        adjusted_counts: Kneser-Ney's counts: how many distinct words were seen before each n-gram.
            At the highest order, and for an n-gram that begins with `<s>`, they equal `counts`.
        lower: p(*w* | *h′*), as the same function gave it for the order below. At order 1, it is
            1 / `vocabulary_size`.

    Examples:
        >>> def dirichlet_prior(level, alpha=2.0):
        ...     total = level.total(level.counts) + alpha
        ...     return (level.counts + alpha * level.lower) / total, alpha / total
        >>> tallygram.register_method("prior", dirichlet_prior)
        >>> mine = tallygram.train("train.txt", order=2, method="prior")
        >>> round(mine.probability("sat", "cat"), 3)
        0.308
    """

    def __init__(self, batch: Batch, /) -> None:
        self._batch = batch
        self.order: int = batch.level.order
        self.highest_order: int = batch.whole.highest_order
        self.vocabulary_size: int = batch.whole.vocabulary_size
        self.counts: NDArray[np.int64] = _read_only(batch.level.count)
        self.adjusted_counts: NDArray[np.int64] = _read_only(batch.adjusted)
        self.lower: NDArray[np.float64] = _read_only(batch.lower[batch.level.suffix])

    def __repr__(self) -> str:
        return f"<tallygram.NgramLevel of order {self.order}, with {len(self.counts):,} n-grams>"

    def total(self, values: ArrayLike) -> NDArray[np.float64]:
        """Sum over the words that were seen after each context.

        `total(level.counts)` is the count of the context, and `total(1)` is the number of distinct
        words after it.

        Args:
            values: A number for each n-gram, or one number for them all.

        Returns:
            For each n-gram, the sum over all the n-grams that have its context.

        Examples:
            >>> def unsmoothed(level):
            ...     return level.counts / level.total(level.counts), 0
            >>> tallygram.register_method("unsmoothed", unsmoothed)
            >>> mine = tallygram.train("train.txt", method="unsmoothed")
            >>> round(mine.probability("sat", "cat"), 3)
            0.4
        """
        level = self._batch.level
        return level.spread(level.total(self._each(values)))

    def counts_of_counts(self, r: ArrayLike, adjusted: bool = False) -> Any:
        """Return N_r: how many n-grams of this order, in the whole corpus, have the count r.

        Args:
            r: A count, or an array of counts.
            adjusted: Whether to go by the adjusted counts.

        Returns:
            A float, or an array of floats in the shape of `r`. It is 0 where no n-gram that was
            seen has that count.

        Examples:
            >>> def ney(level):
            ...     n1, n2 = level.counts_of_counts([1, 2])
            ...     kept = level.counts - n1 / (n1 + 2 * n2)
            ...     return level.interpolate(kept / level.total(level.counts))
            >>> tallygram.register_method("ney", ney)
            >>> mine = tallygram.train("train.txt", order=2, method="ney")
            >>> round(mine.probability("sat", "cat"), 3)
            0.349
        """
        whole = self._batch.whole
        table = whole.counts_of_adjusted_counts if adjusted else whole.counts_of_counts
        cell = np.minimum(np.searchsorted(table.column, np.asarray(r)), len(table.column) - 1)
        return table.values[0][cell] * (table.column[cell] == r)

    def interpolate(self, shares: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Give each n-gram its share, and divide what is left among all words by p(*w* | *h′*).

        Args:
            shares: The probability that each n-gram keeps. Those of a context sum to at most 1.

        Returns:
            The probabilities and the backoff weights, for the method to return.

        Examples:
            >>> def halves(level):
            ...     return level.interpolate(0.5 * level.counts / level.total(level.counts))
            >>> tallygram.register_method("halves", halves)
            >>> mine = tallygram.train("train.txt", method="halves")
            >>> round(mine.probability("sat", "cat"), 3)
            0.237
        """
        level, lower = self._batch.level, self._batch.lower
        return self._returned(backoff.interpolate(level, *self._divided(shares), lower))

    def back_off(self, shares: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Give each n-gram its share, and what is left to the words not seen after its context.

        They divide it by p(*w* | *h′*). A context that was followed by every word of the vocabulary
        has no such words, and so gets its relative frequencies.

        Args:
            shares: The probability of each n-gram. Those of a context sum to at most 1.

        Returns:
            The probabilities and the backoff weights, for the method to return.

        Examples:
            >>> def halves(level):
            ...     return level.back_off(0.5 * level.counts / level.total(level.counts))
            >>> tallygram.register_method("halves", halves)
            >>> mine = tallygram.train("train.txt", method="halves")
            >>> round(mine.probability("sat", "cat"), 3)
            0.2
        """
        level, lower, words = self._batch.level, self._batch.lower, self.vocabulary_size
        return self._returned(backoff.back_off(level, *self._divided(shares), lower, words))

    def _each(self, values: ArrayLike) -> Floats:
        given = np.asarray(values, np.float64)
        if given.shape not in ((), self.counts.shape):
            raise ValueError(
                f"expected one number, or one for each of the {len(self.counts):,} n-grams, "
                f"but got an array of shape {given.shape}"
            )
        return np.full(len(self.counts), given)

    def _divided(self, shares: ArrayLike) -> tuple[Floats, Floats]:
        """Return the shares and what each context has left, which rounding cannot make negative."""
        left = 1 - self._batch.level.total(kept := self._each(shares))
        left[(left < 0) & (left > -TOLERANCE)] = 0
        return kept, left

    def _returned(self, estimate: Estimate) -> tuple[Floats, Floats]:
        return estimate.probability, self._batch.level.spread(estimate.backoff)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
