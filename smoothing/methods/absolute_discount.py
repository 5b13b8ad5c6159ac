"""Interpolated absolute discounting (Ney, Essen and Kneser 1994).

p(w|h) = (c(hw) − D + D·T(h)·p(w|h′))/c(h),    D = N_1/(N_1 + 2·N_2) of the order
"""

from dataclasses import dataclass

import numpy as np

from smoothing.estimators.backoff import LevelFormula, interpolate
from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.frequencies import counts_of_counts, frequency_tallies, lowest
from smoothing.estimators.method import Estimate, Fit, Method, Statistics, fallback_for_orders
from smoothing.numerics.arrays import Floats
from smoothing.statistics.ngrams import Level
from smoothing.statistics.tables import Tally

FALLBACK_DISCOUNT = 0.5


@dataclass(frozen=True)
class AbsoluteDiscountSmoother(LevelFormula):
    discounts: list[float]  # by order

    def formula(self, level: Level, lower: Floats) -> Estimate:
        discount = self.discounts[level.order - 1]
        return interpolate(level, np.subtract(level.count, discount), discount * level.types, lower)


@dataclass(frozen=True)
class AbsoluteDiscount(Method):
    name = "absolute-discount"

    def tallies(self, order: int) -> list[Tally]:
        return frequency_tallies(order)

    def fit(self, statistics: Statistics, order: int) -> Fit:
        sizes = [lowest(table, 2).tolist() for table in counts_of_counts(statistics, order)]
        discounts = [n1 / (n1 + 2 * n2) if n1 and n2 else FALLBACK_DISCOUNT for n1, n2 in sizes]
        fallbacks = fallback_for_orders(
            [n for n, row in enumerate(sizes, 1) if not all(row)],
            "no n-gram of order {} was seen once, or none twice, as is usual for a small text or "
            f"a cut vocabulary; using a discount of {FALLBACK_DISCOUNT} there.",
        )
        chart = Chart(
            "The discount by order",
            "Every n-gram gives up this much of its count to the shorter context.",
            "n-gram order",
            "discount D",
            [Series("", np.arange(1, order + 1), discounts)],
        )
        smoother = AbsoluteDiscountSmoother(statistics.unigrams, discounts)
        return Fit(smoother, {"discounts": discounts}, [chart], fallbacks)
