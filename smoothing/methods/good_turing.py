"""Basic Good-Turing estimation (Good 1953; Nugues 2006, section 4.6.2).

An n-gram seen r times counts as r*, by Simple Good-Turing over all n-grams of its order. The
unseen ones among the Vⁿ possible n-grams share N_1 equally. Each context is then normalized.
With the option k, a count above k is left as it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothing.estimators.backoff import WithoutBackoff
from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.frequencies import counts_of_counts, frequency_tallies, simple_good_turing
from smoothing.estimators.method import Fit, Method, Statistics, fallback_for_orders, whole_number
from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.ngrams import Level
from smoothing.statistics.tables import Table, Tally

_SHOWN_COUNTS = 10


class Curve(NamedTuple):
    """The adjusted counts r* of one order."""

    r: Counts
    adjusted: Floats
    unseen: float  # r* for r = 0
    unseen_mass: float
    slope: float | None  # None if the counts gave no curve


def fit_curve(table: Table, possible: float, k: int | None = None) -> Curve:
    """Re-estimate the counts up to k, or all of them."""
    r, sizes = table.column, table.values[0]
    unseen = max(possible - float(sizes.sum()), 1)
    if len(r) > 1 and r[0] == 1:
        adjusted, mass, slope = simple_good_turing(r, sizes)
        if k is not None and k < r[-1]:
            adjusted = np.where(r <= k, adjusted, r)
            mass = float(sizes[0] / (sizes[0] + adjusted @ sizes))  # the total is no longer N
        return Curve(r, adjusted, float(sizes[0]) / unseen, mass, slope)
    return Curve(r, r.astype(np.float64), 1 / unseen, 1 / (float(r @ sizes) + 1), None)


@dataclass(frozen=True)
class GoodTuringSmoother(WithoutBackoff):
    curves: list[Curve]

    def adjusted(self, level: Level) -> tuple[Floats, float]:
        curve = self.curves[level.order - 1]
        return curve.adjusted[np.searchsorted(curve.r, level.count)], curve.unseen


@dataclass(frozen=True)
class GoodTuring(Method):
    name = "good-turing"

    k: int | None = whole_number(None, 1, 10**9)

    def tallies(self, order: int) -> list[Tally]:
        return frequency_tallies(order)

    def fit(self, statistics: Statistics, order: int) -> Fit:
        words = float(statistics.unigrams.vocabulary_size)
        tables = counts_of_counts(statistics, order)
        curves = [fit_curve(table, words**n, self.k) for n, table in enumerate(tables, 1)]
        used = {n: curves[n - 1] for n in range(min(2, order), order + 1)}
        shown = {
            str(n): {
                "unseen_mass": curve.unseen_mass,
                "slope": curve.slope,
                "adjusted_counts": {"0": curve.unseen, **dict(zip(*_lowest(curve), strict=True))},
            }
            for n, curve in used.items()
        }
        fallbacks = fallback_for_orders(
            [n for n, curve in used.items() if curve.slope is None],
            "the n-grams of order {} were never or always seen just once, which gives no curve; "
            "there they keep their counts, and the unseen share one token.",
        )
        smoother = GoodTuringSmoother(statistics.unigrams, order, curves)
        return Fit(smoother, {"orders": shown}, [_chart(used)], fallbacks)


def _lowest(curve: Curve) -> tuple[list[str], list[float]]:
    low = curve.r < _SHOWN_COUNTS
    return list(map(str, curve.r[low])), curve.adjusted[low].tolist()


def _chart(curves: dict[int, Curve]) -> Chart:
    return Chart(
        "Share of its count that an n-gram keeps",
        "An n-gram seen r times counts as r*. What the rare ones give up goes to the unseen.",
        "count r",
        "r*/r",
        [Series(f"order {n}", c.r[:20], c.adjusted[:20] / c.r[:20]) for n, c in curves.items()],
        log_x=True,
    )
