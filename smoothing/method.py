"""What a smoothing method is.

A `Method` holds the user's options. Fitting it to `Statistics` gives a `Fit`, whose `Smoother`
turns any partition's counts into probabilities. The recursion over orders is written once, here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from smoothing.arrays import Counts, Floats, Ids
from smoothing.charts import Chart
from smoothing.kernel import kernel
from smoothing.ngrams import Level, Partition, Unigrams
from smoothing.tables import Table, Tally

if TYPE_CHECKING:
    from smoothing.church_gale.unseen import UnseenPairs

MAX_ORDER = 20


class Statistics(Protocol):
    """All that a method may know of the corpus."""

    @property
    def unigrams(self) -> Unigrams: ...

    def gather(self, *tallies: Tally) -> list[Table]:
        """Each tally summed over the corpus, sorted by cell: as stored, or in one more pass."""


class Estimate(NamedTuple):
    """One level of a backoff model."""

    probability: Floats  # p(w|h) of each n-gram
    backoff: Floats  # of each context: a word not listed gets this times p(w|h′)
    variance: Floats | None = None  # of each adjusted count, from Church and Gale's methods


class Smoother(ABC):
    """A method's formula with its parameters in place."""

    unigram: Floats  # p(w) by word id

    @abstractmethod
    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        """One level, given the probabilities of the level below."""

    def estimates(self, partition: Partition, order: int) -> Iterator[Estimate]:
        """The levels from bigrams up to `order`."""
        lower = self.unigram
        for n in range(2, order + 1):
            estimate = self.estimate(partition, n, lower)
            lower = estimate.probability
            yield estimate


@dataclass(frozen=True)
class Fit:
    smoother: Smoother
    parameters: dict[str, Any]  # plain JSON, shown by `info`
    charts: Sequence[Chart]  # the same, for the report
    fallbacks: Sequence[str] = ()  # where the data could not support an estimate
    unseen_pairs: "UnseenPairs | None" = None  # only for a model that is not a backoff model
    iterations: int = 0  # of its longest search for a parameter


@dataclass(frozen=True)
class Method(ABC):
    """Subclasses declare their options as fields made by `option`."""

    name: ClassVar[str]
    orders: ClassVar[range] = range(1, MAX_ORDER + 1)
    needs_tags: ClassVar[bool] = False
    is_backoff: ClassVar[bool] = True

    @property
    def notation(self) -> str:
        """`name:key=value,key=value`, with the options that are not at their defaults."""
        settings = [
            f"{key}={'/'.join(map(str, value)) if isinstance(value, tuple) else value}"
            for key, option in self.options().items()
            if (value := getattr(self, option.name)) != option.default
        ]
        return f"{self.name}:{','.join(settings)}" if settings else self.name

    @classmethod
    def options(cls) -> dict[str, Field[Any]]:
        # A trailing underscore lets an option be called `lambda`.
        return {option.name.rstrip("_"): option for option in fields(cls)}

    def unsuitable(self, order: int) -> str | None:
        """Why it cannot make a model of this order, if it cannot."""
        if order in self.orders:
            return None
        return f"{self.name} makes models of order {self.orders[-1]} only, not {order}."

    @abstractmethod
    def tallies(self, order: int) -> list[Tally]:
        """The tables that `fit` will gather and that can be made while counting."""

    @abstractmethod
    def fit(self, statistics: Statistics, order: int) -> Fit: ...


def option(default: object, parse: Callable[[str], object], expected: str) -> Any:
    """A method's option. `parse` raises ValueError unless the text is what is `expected`."""
    return field(default=default, metadata={"parse": parse, "expected": expected})


def interpolate(level: Level, kept: Counts | Floats, released: Floats, lower: Floats) -> Estimate:
    """p(w|h) = (kept(hw) + released(h)·p(w|h′)) / (Σ_w kept(hw) + released(h))."""
    scale = 1 / (level.total(kept) + released)
    probability = np.empty(len(kept))
    _interpolate(level.context, level.suffix, kept, released, scale, lower, probability)
    return Estimate(probability, released * scale)


@kernel
def _interpolate(
    context: Ids,
    suffix: Ids,
    kept: Counts | Floats,
    released: Floats,
    scale: Floats,
    lower: Floats,
    probability: Floats,
) -> None:
    for i in range(len(kept)):
        h = context[i]
        probability[i] = (kept[i] + released[h] * lower[suffix[i]]) * scale[h]
