"""The hierarchical Dirichlet language model (MacKay and Peto 1995), extended to any order.

    bigrams        p(i|j) = (F_ij + u_i)/(F_j + α),    α = Σ u_i
    higher orders  p(w|h) = (a(hw) + α_b·p(w|h′))/(a(h) + α_b),    b = ⌊log2 a(h)⌋

u and each α_b maximize the evidence, given the level below. Below the top order, counts are
Kneser-Ney's adjusted ones. A unigram model has the uniform distribution below it.
"""

from dataclasses import dataclass, replace

import numpy as np

from smoothing.estimators.backoff import interpolate
from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.evidence import (
    Histogram,
    best_alpha,
    best_measure,
    histogram_of,
    ln_evidence,
    mackay_measure,
    no_maximum,
)
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Recursion,
    Statistics,
    choice,
    fallback_for_orders,
)
from smoothing.numerics.arrays import BOS, Floats
from smoothing.numerics.optimize import Maximum
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import OrderTally, Table, Tally, geometric_bin, tabulate

OCTAVES = 64
MEAN_BITS = 3  # p(w|h′) has 8 bins to each power of two, and each bin keeps its mean


@dataclass(frozen=True)
class DirichletSmoother(Recursion):
    unigram: Floats
    order: int
    alphas: tuple[Floats, ...]  # by octave of a(h), from bigrams up

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        level = partition.level(order)
        counts = partition.counts(order, adjusted=order < self.order)
        alpha = self.alphas[order - 2][geometric_bin(level.total(counts))]
        return interpolate(level, counts, alpha, lower)


class WordCounts(OrderTally):
    """For each word i and count f, the number of contexts j with F_ij = f."""

    axes = ("word", "count")
    quantities = ("contexts",)

    @property
    def name(self) -> str:
        return f"dirichlet_{'adjusted_' * self.adjusted}words"

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        return tabulate(partition.level(2).word, partition.counts(2, self.adjusted), 1)


class ContextTotals(OrderTally):
    """The histogram of F_j, or of a(h)."""

    axes = ("octave of the total", "total")
    quantities = ("contexts",)

    @property
    def name(self) -> str:
        return f"dirichlet_{'adjusted_' * self.adjusted}contexts_{self.order}"

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        totals = partition.level(self.order).total(partition.counts(self.order, self.adjusted))
        return tabulate(geometric_bin(totals), totals, 1)


@dataclass(frozen=True)
class PriorMeans(Tally):
    """The n-grams of the next order to be fitted, by bucket, count and prior mean p(w|h′)."""

    below: DirichletSmoother

    axes = (f"count·{OCTAVES} + bucket", "bin of the mean")
    quantities = ("n-grams", "sum of their means")

    @property
    def order(self) -> int:
        return len(self.below.alphas) + 2

    @property
    def depth(self) -> int:
        return min(self.order + 1, self.below.order)

    @property
    def counted(self) -> int:
        return self.order

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        *_, lower = self.below.estimates(partition, self.order - 1)
        level = partition.level(self.order)
        counts = partition.counts(self.order, adjusted=self.order < self.below.order)
        bucket = geometric_bin(level.total(counts))[level.context]
        mean = lower.probability[level.suffix]
        return tabulate(counts * OCTAVES + bucket, geometric_bin(mean, MEAN_BITS), 1, mean)


def fit_buckets(means: Table, totals: Table) -> dict[int, Maximum]:
    """Fit α for each bucket but the first, whose contexts have one token and say nothing of α."""
    alphas = {}
    for bucket in np.unique(totals.row[totals.row > 0]):
        cells = means.select(means.row % OCTAVES == bucket)
        ngrams, mean_sum = np.ascontiguousarray(cells.values)
        pairs = Histogram((cells.row // OCTAVES).astype(np.float64), ngrams)
        contexts = histogram_of(totals.select(totals.row == bucket))
        alphas[int(bucket)] = best_alpha(mean_sum / ngrams, pairs, contexts)
    return alphas


def fill_buckets(alphas: dict[int, Maximum], default: float) -> Floats:
    """Give every bucket an α, interpolating for those whose evidence has no maximum."""
    sound = {bucket: alpha.value for bucket, alpha in alphas.items() if not alpha.at_limit}
    if not sound:
        return np.full(OCTAVES, default)
    return np.exp(np.interp(np.arange(OCTAVES), list(sound), np.log(list(sound.values()))))


@dataclass(frozen=True)
class Dirichlet(Method):
    name = "dirichlet"

    solver: str = choice("exact", "mackay")

    def tallies(self, order: int) -> list[Tally]:
        totals = [ContextTotals(n, adjusted=n < order) for n in range(2, order + 1)]
        return [WordCounts(2, adjusted=order > 2), *totals] if order > 1 else []

    def fit(self, statistics: Statistics, order: int) -> Fit:
        unigrams = statistics.unigrams
        if order == 1:
            return _fit_unigram(unigrams)
        words, bigram_totals, *higher_totals = statistics.gather(*self.tallies(order))
        pairs, contexts = histogram_of(words), histogram_of(bigram_totals)
        solve = mackay_measure if self.solver == "mackay" else best_measure
        u, alpha = solve(words.row, pairs, contexts, len(unigrams.count))
        evidence = ln_evidence(u[words.row], pairs, alpha.value, contexts)
        u[u == 0] = u[u > 0].min()
        u[BOS] = 0

        hierarchy = DirichletSmoother(u / u.sum(), order, (np.full(OCTAVES, u.sum()),))
        fallbacks = no_maximum(alpha)
        by_order, failed = {}, []
        for n, totals in enumerate(higher_totals, 3):
            [means] = statistics.gather(PriorMeans(hierarchy))
            fitted = fit_buckets(means, totals)
            alphas = fill_buckets(fitted, default=1.0)
            hierarchy = replace(hierarchy, alphas=(*hierarchy.alphas, alphas))
            by_order[str(n)] = alphas[: totals.row.max(initial=0) + 1].tolist()
            if all(bucket.at_limit for bucket in fitted.values()):
                failed.append(n)
        fallbacks += fallback_for_orders(
            failed, "the evidence of order {} has no maximum; using α = 1 there."
        )
        return Fit(
            hierarchy,
            {"alpha": alpha.value, "ln_evidence": evidence, "alphas_by_order": by_order},
            [_measure_chart(unigrams, u), *([_alpha_chart(by_order)] if by_order else [])],
            fallbacks,
            iterations=alpha.iterations,
        )


def _fit_unigram(unigrams: Unigrams) -> Fit:
    uniform = unigrams.uniform()
    pairs = histogram_of(tabulate(0, unigrams.count[unigrams.count > 0], 1))
    context = Histogram(np.array([float(unigrams.tokens)]), np.ones(1))
    mean = np.full(len(pairs.counts), uniform[-1])
    alpha = best_alpha(mean, pairs, context)
    evidence = ln_evidence(alpha.value * mean, pairs, alpha.value, context)
    unigram = (unigrams.count + alpha.value * uniform) / (unigrams.tokens + alpha.value)
    return Fit(
        DirichletSmoother(unigram, 1, ()),
        {"alpha": alpha.value, "ln_evidence": evidence, "alphas_by_order": {}},
        [],
        no_maximum(alpha),
    )


def _measure_chart(unigrams: Unigrams, u: Floats) -> Chart:
    seen = np.flatnonzero(unigrams.count)
    sample = seen[np.unique(np.geomspace(1, len(seen), 1200).astype(np.int64)) - 1]
    count = unigrams.count[sample]
    ends = np.array([count.min(), count.max()])
    return Chart(
        "Prior measure by word frequency",
        "Each dot is a word, from a sample. u is large for a word that follows many different "
        "contexts; a word far below the dashed line owes its count to a few.",
        "count of the word",
        "u",
        [
            Series("words", count, u[sample], "cloud"),
            Series("in proportion to the count", ends, ends * u.sum() / unigrams.tokens, "guide"),
        ],
        log_x=True,
        log_y=True,
    )


def _alpha_chart(by_order: dict[str, list[float]]) -> Chart:
    return Chart(
        "Concentration of the higher orders",
        "A context mixes its own counts with α imagined tokens from the shorter context.",
        "adjusted count of the context",
        "α",
        [Series(f"order {n}", 2.0 ** np.arange(len(a)), a) for n, a in by_order.items()],
        log_x=True,
        log_y=True,
    )
