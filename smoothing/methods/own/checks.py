"""Calling a user's function, and refusing a result that is no probability distribution."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothing.errors import Error
from smoothing.estimators.method import Estimate, Statistics
from smoothing.methods.own.level import TOLERANCE, Batch, NgramLevel
from smoothing.numerics.arrays import Flags, Floats
from smoothing.statistics.ngrams import Partition

_REPEATED_CONTEXTS = 64  # so many are computed a second time, without the others
_ROUNDING = 1e-14  # a probability mass below this is rounding error


class ContextError(Error):
    """Its arguments are a message's start, the word ids of a context, and the message's end.

    A task has no words, so `naming_contexts` puts them in.
    """


@contextmanager
def naming_contexts(statistics: Statistics) -> Iterator[None]:
    try:
        yield
    except ContextError as error:
        start, ids, end = error.args
        words = " ".join(word[:80] for word in statistics.words(np.array(ids, np.int64)))
        place = f"after the context {words!r} (order {len(ids) + 1})" if ids else "at order 1"
        raise Error(f"{start} {place}{end}") from None


@dataclass(frozen=True)
class Call:
    """One batch, given to a user's function."""

    name: str
    function: Callable[[NgramLevel], Any]
    batch: Batch
    partition: Partition | None  # None for the unigrams

    def checked_estimate(self) -> Estimate:
        level = self.batch.level
        if not len(level.word):
            return Estimate(np.empty(0), np.empty(0))
        probability, backoff = self._result(self.batch)
        estimate = Estimate(probability, backoff[level.followers[:-1]])
        self._check_values(estimate, backoff)
        self._check_sums(estimate)
        self._check_independence(probability)
        return estimate

    def _result(self, batch: Batch) -> tuple[Floats, Floats]:
        order, size = batch.level.order, len(batch.level.word)
        try:
            result = self.function(NgramLevel(batch))
        except MemoryError:
            raise
        except Exception as error:
            raise failure(f"{self.name} failed at order {order}", error) from error
        try:
            if isinstance(result, tuple | list):
                probability, backoff = (np.asarray(part, np.float64) for part in result)
                if probability.shape == (size,) and backoff.shape in ((), (size,)):
                    return np.array(probability), np.full(size, backoff)
        except (TypeError, ValueError):
            pass
        raise Error(
            f"{self.name} returned {_described(result)} for {size:,} n-grams of order {order}.\n"
            "Return two arrays with an item for each n-gram: its probability, and the backoff "
            "weight of its context. level.interpolate and level.back_off make such a pair."
        )

    def _check_values(self, estimate: Estimate, backoff: Floats) -> None:
        level = self.batch.level
        for what, values in {
            "probability": estimate.probability,
            "backoff weight": backoff,
        }.items():
            if (at := _first(~(np.isfinite(values) & (values >= 0)))) is not None:
                seen = level.total(estimate.probability)[h := level.context[at]]
                count = f", to an n-gram with the count {level.count[at]:,}"
                raise self._error(
                    f"gives a {what} of {values[at]:.6g}",
                    h,
                    f"{count * (values is not backoff)}. The words that were seen there get "
                    f"{seen:.7g} in all.\nIt must be finite and not negative. Look for a division "
                    "by zero, a discount that exceeds a count, or shares that sum to more than 1.",
                )
        if (at := _first(_differ(backoff, level.spread(estimate.backoff)))) is not None:
            h = level.context[at]
            raise self._error(
                f"gives both {estimate.backoff[h]:.6g} and {backoff[at]:.6g} as the backoff weight",
                h,
                ".\nAll the n-grams of a context share one weight, so compute it from level.total.",
            )

    def _check_sums(self, estimate: Estimate) -> None:
        level, lower = self.batch.level, self.batch.lower
        seen, left = level.total(estimate.probability), 1 - level.total(lower[level.suffix])
        left[(level.types == self.batch.whole.vocabulary_size) | (left < _ROUNDING)] = 0
        unseen = estimate.backoff * left
        if (h := _first(abs(seen + unseen - 1) > TOLERANCE)) is not None:
            raise self._error(
                "does not sum to one",
                h,
                f": the sum is {seen[h] + unseen[h]:.7g}.\n"
                f"The words that were seen there get {seen[h]:.7g}. "
                f"The others get {unseen[h]:.7g},\n"
                f"which is the backoff weight {estimate.backoff[h]:.7g} times the {left[h]:.7g} "
                "that they have in the order below.",
            )

    def _check_independence(self, probability: Floats) -> None:
        """A sum over a whole array would make the model depend on how the work was divided."""
        level = self.batch.level
        if contexts := min(len(level.context_word) // 2, _REPEATED_CONTEXTS):
            again, _ = self._result(self.batch.first(contexts))
            if (at := _first(_differ(probability[: len(again)], again))) is not None:
                raise self._error(
                    f"gives one n-gram both {probability[at]:.6g} and {again[at]:.6g}",
                    level.context[at],
                    ", depending on which other contexts are in the call.\n"
                    "A call has only some of the contexts. Use level.total and "
                    "level.counts_of_counts, and neither a sum over a whole array nor chance.",
                )

    def _error(self, fault: str, context: int, end: str) -> ContextError:
        ids = []
        if self.partition:
            for order in range(self.batch.level.order, 1, -1):
                level = self.partition.level(order)
                ids.append(int(level.context_word[context]))
                context = level.parent[context] if order > 2 else 0
        return ContextError(f"{self.name} {fault}", ids, end)


def failure(what: str, error: Exception) -> Error:
    """Put the traceback into the message, without the frame of ours that caught the error."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, frames)
    return Error(f"{what}.\n{''.join(lines).rstrip()}")


def _first(flags: Flags) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _differ(values: Floats, others: Floats) -> Flags:
    return ~(abs(values - others) <= TOLERANCE * values)


def _described(result: object) -> str:
    if isinstance(result, tuple | list) and len(result) == 2:
        return " and ".join(map(_described, result))
    if isinstance(result, np.ndarray):
        return f"an array of shape {result.shape}"
    return "None" if result is None else f"a value of type {type(result).__name__}"
