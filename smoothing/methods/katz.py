"""Katz's (1987) backoff: Good-Turing discounts for the counts up to k, and none above.

    d_r = (r*/r − A)/(1 − A),    r* = (r + 1)·N_r+1/N_r,    A = (k + 1)·N_k+1/N_1

What a context frees goes to its unseen words, in proportion to p(w|h′).
"""

from dataclasses import dataclass

import numpy as np

from smoothing.estimators.backoff import LevelFormula, back_off
from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.frequencies import counts_of_counts, frequency_tallies, lowest
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Statistics,
    fallback_for_orders,
    whole_number,
)
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level
from smoothing.statistics.tables import Tally

FALLBACK_DISCOUNT = 0.5


def katz_ratios(sizes: Floats) -> Floats | None:
    """Compute d_1 to d_k from N_1 to N_k+1. Return None unless each is in (0, 1]."""
    k = len(sizes) - 1
    if not sizes[:k].all() or (common := (k + 1) * sizes[k] / sizes[0]) >= 1:
        return None
    r = np.arange(1, k + 1)
    ratios: Floats = ((r + 1) * sizes[1:] / sizes[:k] / r - common) / (1 - common)
    return ratios if ((ratios > 0) & (ratios <= 1)).all() else None


def _fall_back(sizes: Floats) -> Floats:
    """Use the largest smaller k that works, or else take half a token from every count up to k."""
    k = len(sizes) - 1
    for smaller in range(k - 1, 1, -1):
        if (ratios := katz_ratios(sizes[: smaller + 1])) is not None:
            return np.append(ratios, np.ones(k - smaller))
    return 1 - FALLBACK_DISCOUNT / np.arange(1, k + 1)


@dataclass(frozen=True)
class KatzSmoother(LevelFormula):
    ratios: Floats  # (orders, k)

    def formula(self, level: Level, lower: Floats) -> Estimate:
        ratios = np.append(self.ratios[level.order - 1], 1)  # the last is for all counts above k
        kept = level.count * ratios.take(level.count - 1, mode="clip")
        freed = level.total(level.count - kept)
        freed[freed == 0] = 1
        return back_off(level, kept, freed, lower, self.unigrams.vocabulary_size)


@dataclass(frozen=True)
class Katz(Method):
    name = "katz"

    k: int = whole_number(5, 2, 100)

    def tallies(self, order: int) -> list[Tally]:
        return frequency_tallies(order)

    def fit(self, statistics: Statistics, order: int) -> Fit:
        unigrams = statistics.unigrams
        sizes = [lowest(table, self.k + 1) for table in counts_of_counts(statistics, order)]
        found = [katz_ratios(row) for row in sizes]
        if np.count_nonzero(unigrams.count) == unigrams.vocabulary_size:  # no word is unseen
            found[0] = np.ones(self.k)
        ratios = np.array(
            [_fall_back(n) if d is None else d for n, d in zip(sizes, found, strict=True)]
        )
        fallbacks = fallback_for_orders(
            [n for n, d in enumerate(found, 1) if d is None],
            f"the counts of order {{}} cannot support discounts up to k = {self.k}, as is usual "
            "for a small text or a cut vocabulary; using a smaller k there, or failing that, "
            f"taking {FALLBACK_DISCOUNT} from each count up to k.",
        )
        parameters = {"k": self.k, "discount_ratios": ratios.tolist()}
        return Fit(KatzSmoother(unigrams, ratios), parameters, [_chart(ratios)], fallbacks)


def _chart(ratios: Floats) -> Chart:
    return Chart(
        "Katz's discount ratios",
        "An n-gram seen r times keeps this share of its count. Larger counts are kept whole.",
        "count r",
        "share kept, d",
        [Series(f"order {n}", np.arange(1, len(d) + 1), d) for n, d in enumerate(ratios, 1)],
    )
