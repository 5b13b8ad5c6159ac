"""Enhanced Good-Turing and enhanced deleted estimation (Church and Gale 1991, section 4.2).

Both are bigram models, p(y|x) = r*(x, y) / Σ_y r*(x, y), with r* from `estimators.church_gale`. log
r* is interpolated in log jii between the centres of the bins (section 7).
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.church_gale.adjusted_counts import (
    THIN_CELL,
    Surface,
    enhanced_deleted,
    enhanced_good_turing,
    predicted_variance,
)
from smoothing.estimators.church_gale.cells import (
    BINS_PER_DECADE,
    MOST_BINS_PER_DECADE,
    Bins,
    CellSizes,
    DeletedCells,
)
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Recursion,
    Statistics,
    UnseenPairs,
    whole_number,
)
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import Table, Tally

_SHOWN_COUNTS = 5  # `info` and the report give r* for r below this


@dataclass(frozen=True)
class ChurchGaleSmoother(Recursion):
    """The backoff weight of x is 1/Σ_y r*(x, y); `UnseenPairs` gives what it multiplies."""

    unigram: Floats
    surface: Surface
    unseen: UnseenPairs
    mass_if_unseen: Floats  # Σ_y r*(x, y) by word id, had x been seen with no y at all

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        level, unseen = partition.level(2), self.unseen
        x, y = level.context_word[level.context], level.word
        bins = np.arange(len(unseen.log_jii))
        place = np.interp(unseen.log_context[x] + unseen.log_word[y], unseen.log_jii, bins)
        below = place.astype(np.int64)
        above, share = np.minimum(below + 1, bins[-1]), place - below
        logs = np.log(self.surface.adjusted)

        def adjusted_at(column: np.ndarray | int) -> Floats:
            result: Floats = np.exp((1 - share) * logs[below, column] + share * logs[above, column])
            return result

        column = np.searchsorted(self.surface.r, level.count)
        adjusted = adjusted_at(column)
        mass = self.mass_if_unseen[level.context_word] + level.total(adjusted - adjusted_at(0))
        variance = predicted_variance(adjusted, adjusted_at(column + 1))
        return Estimate(adjusted / level.spread(mass), 1 / mass, variance)


@dataclass(frozen=True)
class ChurchGaleMethod(Method):
    """A subclass computes r* from the tables of its `cells`, of which `CellSizes` is the first."""

    orders = range(2, 3)
    is_backoff = has_backoff_form = False

    bins: int = whole_number(BINS_PER_DECADE, 1, MOST_BINS_PER_DECADE)  # to a decade of jii

    @abstractmethod
    def cells(self) -> list[Tally]: ...

    @abstractmethod
    def surface(self, tables: list[Table], bins: Bins, pairs: Floats) -> Surface: ...

    def tallies(self, order: int) -> list[Tally]:
        return [tally for tally in self.cells() if tally.name]

    def fit(self, statistics: Statistics, order: int) -> Fit:
        unigrams = statistics.unigrams
        tables = statistics.gather(*self.cells())
        bins = Bins.covering(unigrams.context_count, unigrams.count, self.bins)
        surface = self.surface(tables, bins, bins.pairs(unigrams.context_count, unigrams.count))
        unseen = _unseen_pairs(unigrams, surface)
        shown = {
            str(r): surface.adjusted[:, column].tolist()
            for column, r in enumerate(surface.r)
            if r < _SHOWN_COUNTS
        }
        fallback = (
            f"no bin has {THIN_CELL} bigrams seen once, as is usual for a tiny or repetitive text; "
            "adjusted counts lean on the counts themselves and on the words' frequencies."
        )
        singletons = tables[0].values[0, tables[0].column == 1].max(initial=0)
        return Fit(
            ChurchGaleSmoother(unigrams.relative_frequency(), surface, unseen, _mass(unseen)),
            {"bins": list(range(bins.first, bins.first + len(bins))), "adjusted_counts": shown},
            [_chart(self.name, bins, shown)],
            [fallback] if singletons < THIN_CELL else [],
            unseen,
        )


@dataclass(frozen=True)
class EnhancedGoodTuring(ChurchGaleMethod):
    name = "enhanced-good-turing"

    def cells(self) -> list[Tally]:
        return [CellSizes(self.bins)]

    def surface(self, tables: list[Table], bins: Bins, pairs: Floats) -> Surface:
        return enhanced_good_turing(tables[0], bins, pairs)


@dataclass(frozen=True)
class EnhancedDeleted(ChurchGaleMethod):
    name = "enhanced-deleted"

    @property
    def needs_tags(self) -> bool:
        return True

    def cells(self) -> list[Tally]:
        return [CellSizes(self.bins), DeletedCells(self.bins)]

    def surface(self, tables: list[Table], bins: Bins, pairs: Floats) -> Surface:
        return enhanced_deleted(tables[0], tables[1], bins, pairs)


def _unseen_pairs(unigrams: Unigrams, surface: Surface) -> UnseenPairs:
    with np.errstate(divide="ignore"):
        log_context = np.log10(unigrams.context_count / unigrams.tokens)
    log_word = np.log10(np.maximum(unigrams.count, 1))
    log_zero, log_one = np.log10(surface.adjusted[:, :2].T)
    return UnseenPairs(log_context, log_word, surface.bins.centres, log_zero, log_one)


def _mass(unseen: UnseenPairs) -> Floats:
    """Sum the unseen r* over all y for each x. Words of equal frequency are taken together."""
    contexts, context_class = np.unique(unseen.log_context, return_inverse=True)
    words, sizes = np.unique(unseen.log_word[1:], return_counts=True)
    ln_zero, weights = unseen.log_zero * np.log(10), sizes.astype(np.float64)
    mass = [np.exp(np.interp(x + words, unseen.log_jii, ln_zero)) @ weights for x in contexts]
    return np.array(mass)[context_class]


def _chart(method: str, bins: Bins, adjusted: dict[str, list[float]]) -> Chart:
    return Chart(
        f"Adjusted counts of {method}",
        "A bigram seen r times counts as r*. The more often its two words would meet by chance "
        "(jii), the more it is given; for unseen bigrams that spans orders of magnitude.",
        "jii, the count expected if the words were independent",
        "adjusted count r*",
        [Series(f"r = {r}", 10**bins.centres, row, "line") for r, row in adjusted.items()],
        log_x=True,
        log_y=True,
    )
