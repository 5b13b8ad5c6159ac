"""What a smoothing method is.

A `Method` holds the user's options. Fitting it to `Statistics` gives a `Fit`, whose `Smoother`
turns any partition's counts into probabilities. `methods/witten_bell.py` is a short example.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from smoothing.estimators.charts import Chart, Grid
from smoothing.estimators.context_types import ContextTypes
from smoothing.numerics.arrays import Counts, Flags, Floats, Ids, Singles
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import Table, Tally

MAX_ORDER = 20

Item = TypeVar("Item")
Shared = TypeVar("Shared")
Result = TypeVar("Result")


class Tuning(NamedTuple):
    """A text that the user gave to tune parameters on."""

    ids: Ids  # sentences, each ending in </s>
    counted: Flags  # a token whose word is unknown to the model is only a context for others


class Cutoffs(NamedTuple):
    """Which n-grams a model that is pruned by counts keeps."""

    thresholds: tuple[int, ...]  # for each order from 1, the highest count that is dropped
    listed: int | None = None  # if given, an n-gram with a word id from here up is dropped too


class Statistics(Protocol):
    """All that a method may know of the corpus, and of the run."""

    @property
    def unigrams(self) -> Unigrams: ...

    @property
    def seed(self) -> int: ...

    @property
    def tuning(self) -> Tuning | None: ...

    def words(self, ids: Ids | Counts) -> list[str]:
        """Return the words that have these ids."""

    def gather(self, *tallies: Tally) -> list[Table]:
        """Return each tally's table, sorted by cell. One more pass makes any that is not stored."""

    def reduce(
        self,
        task: Callable[[Partition], Result],
        depth: int,
        combine: Callable[[Sequence[Result]], Result],
    ) -> Result:
        """Run `task` on each partition, read up to order `depth`, and combine results in order."""

    def map(
        self,
        label: str,
        task: Callable[[Item, Shared], Result],
        items: Sequence[Item],
        shared: Shared,
    ) -> list[Result]:
        """Run `task(item, shared)` for each item, in parallel. The longest should come first."""

    def stage(self, label: str, steps: int | None) -> AbstractContextManager[Callable[[], None]]:
        """Show the progress of a long search. Call the yielded function after each step."""


class Estimate(NamedTuple):
    """One level of a backoff model."""

    probability: Floats  # p(w|h) of each n-gram
    backoff: Floats  # of each context: a word not seen after it gets this times p(w|h′)
    variance: Floats | None = None  # of each adjusted count, from Church and Gale's methods


class Smoother(ABC):
    """A method's formula, with its fitted parameters."""

    needs_tags: ClassVar[bool] = False
    unigram: Floats  # p(w) by word id

    @abstractmethod
    def estimates(self, partition: Partition, order: int) -> Iterator[Estimate]:
        """Yield the estimate of each level, from bigrams up to `order`."""


class Recursion(Smoother):
    """The usual smoother, in which a level needs only the probabilities of the level below."""

    @abstractmethod
    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        """Estimate one level, given the probabilities of the level below."""

    def estimates(self, partition: Partition, order: int) -> Iterator[Estimate]:
        lower = self.unigram
        for n in range(2, order + 1):
            estimate = self.estimate(partition, n, lower)
            lower = estimate.probability
            yield estimate


class UnseenPairs(NamedTuple):
    """Church and Gale's r* for an unseen bigram xy, by its jii. Logarithms are to base 10.

    It depends on the frequencies of both words, so no backoff weight can express it.
    """

    log_context: Floats  # c(x·)/N by word id; −∞ for a word never seen as a context
    log_word: Floats  # c(·y) by word id, 1 for a word never seen
    log_jii: Floats  # the centres of the bins
    log_zero: Floats  # r* there for r = 0
    log_one: Floats  # and for r = 1, which the variance needs

    def log_adjusted(self, x: Ids, y: Ids, r: int = 0) -> Floats:
        curve = self.log_one if r else self.log_zero
        return np.interp(self.log_context[x] + self.log_word[y], self.log_jii, curve)


class Affinity(Protocol):
    """R(v, w): a one-word context v backs off to u(w)·R(v, w), in place of the unigram u(w).

    Σ_w u(w)·R(v, w) is 1 for every v. A backoff model can hold R only for the bigrams it lists.
    """

    def of_pairs(self, before: Ids, words: Ids) -> Floats:
        """Return R for each pair."""

    def of_rows(self, before: Ids, lengths: Counts) -> Singles:
        """For each context in turn, give R of the words with ids below its length, end to end."""


@dataclass(frozen=True)
class Fit:
    smoother: Smoother
    parameters: dict[str, Any]  # plain JSON, shown by `info`
    charts: Sequence[Chart | Grid]  # what was learnt, for the report
    fallbacks: Sequence[str] = ()  # warnings that the data could not support an estimate
    unseen_pairs: UnseenPairs | ContextTypes | None = None  # only if it is not a backoff model
    iterations: int = 0  # of its longest search for a parameter
    affinity: Affinity | None = None  # if given, unseen bigrams are added to the model


def fallback_for_orders(orders: Sequence[int], message: str) -> list[str]:
    """Put the orders into the message's braces. With no orders, there is nothing to report."""
    return [message.format(", ".join(map(str, orders)))] if orders else []


@dataclass(frozen=True)
class Method(ABC):
    """Subclasses declare their options as fields made by `option`."""

    name: ClassVar[str]
    orders: ClassVar[range] = range(1, MAX_ORDER + 1)
    is_backoff: ClassVar[bool] = True
    has_backoff_form: ClassVar[bool] = True  # whether it is one, or one can come near it
    needs_repeats: ClassVar[bool] = False  # whether it reads the tags CHECKED and REPEATED
    weighs_rare_ngrams: ClassVar[bool] = False  # so well that pruning need not doubt them
    tuned_from: ClassVar[int] = 1  # the lowest order at which it has anything to tune

    @property
    def is_tuned(self) -> bool:
        """Whether it fits parameters on held-out tokens: deleted ones, or a tuning text."""
        return False

    def tunes(self, order: int) -> bool:
        return self.is_tuned and order >= self.tuned_from

    @property
    def needs_tags(self) -> bool:
        return self.is_tuned

    @property
    def notation(self) -> str:
        """`name:key=value,key=value`, with the options that are not at their defaults."""
        settings = [
            f"{key}={_written(value)}"
            for key, option in self.options().items()
            if (value := getattr(self, option.name)) != option.default
        ]
        return f"{self.name}:{','.join(settings)}" if settings else self.name

    @classmethod
    def options(cls) -> dict[str, Field[Any]]:
        # A trailing underscore lets an option be called `lambda`.
        return {option.name.rstrip("_"): option for option in fields(cls)}

    def unsuitable(self, order: int) -> str | None:
        """Say why it cannot make a model of this order, or return None if it can."""
        if order in self.orders:
            return None
        return f"{self.name} makes models of order {self.orders[-1]} only, not {order}."

    def not_by_default(self, tokens: int, order: int) -> str | None:
        """Say why `compare` leaves it out unless asked, or return None to be included."""
        return None

    def memory(self, ngrams: Sequence[int], tokens: int) -> int:
        """Predict the bytes `fit` needs beyond small tables, from the n-grams of each order."""
        return 0

    def pruned(self, fit: Fit, statistics: Statistics, cutoffs: Cutoffs) -> Smoother | None:
        """Return the method's own smoother for a model that is pruned at these counts.

        Most methods return None, and then their backoff weights are renormalized.
        """
        return None

    def tallies(self, order: int) -> list[Tally]:
        """List the tables that `fit` will gather and that can be made while counting."""
        return []

    @abstractmethod
    def fit(self, statistics: Statistics, order: int) -> Fit: ...


def option(default: object, parse: Callable[[str], object], expected: str) -> Any:
    """Declare an option. `parse` gets lower case, and raises ValueError if not as `expected`."""
    return field(default=default, metadata={"parse": parse, "expected": expected})


def positive_number(text: str) -> float:
    if not 1e-30 <= float(text) <= 1e30:
        raise ValueError(text)
    return float(text)


def whole_number(default: int | None, low: int, high: int) -> Any:
    """Declare an option that is a whole number from `low` to `high`."""

    def parse(text: str) -> int:
        if not low <= int(text) <= high:
            raise ValueError(text)
        return int(text)

    return option(default, parse, f"a whole number from {low} to {high}")


def choice(*words: str) -> Any:
    """Declare an option that is one of these words. The first is the default."""
    return option(words[0], lambda text: words[words.index(text)], " or ".join(words))


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return "/".join(map(_written, value))
    return str(value).removesuffix(".0")
