"""Deleted interpolation (Jelinek and Mercer 1980; Peto 1994, section 2.2).

    p(w|h) = λ_b·p(w|h′) + (1 − λ_b)·c(hw)/c(h),    b the bucket of c(h)

Each λ_b maximizes the likelihood of every block under the counts of the other blocks. A token
enters that only through the ratio of its two probabilities, so a histogram of ratios suffices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothing.errors import UsageError
from smoothing.estimators.charts import Chart, Series
from smoothing.estimators.held_out import HeldOut, held_out_counts
from smoothing.estimators.method import (
    Estimate,
    Fit,
    Method,
    Recursion,
    Statistics,
    fallback_for_orders,
    option,
    whole_number,
)
from smoothing.numerics.arrays import Counts, Floats
from smoothing.numerics.optimize import Maximum, find_maximum
from smoothing.statistics.blocks import deleted_counts, suffix_entries
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_tables, geometric_bin, tabulate

PETO_RANGE = 0.03  # Peto's buckets divide the relative frequencies up to this equally
MAX_BUCKETS = 100_000
MIN_LAMBDA = 1e-6
FALLBACK_LAMBDA = 0.5
RATIO_BITS = 5  # with 32 bins to each power of two, λ comes within 1e-5 of the exact one


def bucket_of(context_count: Floats, tokens: Floats | int, buckets: int | None) -> Counts:
    """Return each context's bucket: Peto's if `buckets` is given, or else ⌊log2 count⌋."""
    if buckets is None:
        return geometric_bin(np.maximum(context_count, 1))
    bucket = (context_count / tokens) / (PETO_RANGE / buckets)
    return np.minimum(bucket.astype(np.int64), buckets - 1)


@dataclass(frozen=True)
class HeldOutRatios(Tally):
    """A histogram of c(hw)/c(h) over p(w|h′), both from the blocks that a token is not in."""

    buckets: int | None
    lambdas_below: tuple[Floats, ...] = ()  # from bigrams up; this tally is of the next order

    axes = ("bucket", "bin of the ratio")
    quantities = ("tokens", "sum of their ratios")

    @property
    def name(self) -> str | None:
        return None if self.lambdas_below else f"held_out_ratios_{self.buckets or 'octaves'}"

    @property
    def depth(self) -> int:
        return len(self.lambdas_below) + 2

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        blocks = unigrams.by_block.shape[1]
        other_tokens = np.maximum(unigrams.tokens - unigrams.block_tokens, 1).astype(np.float64)
        deleted = deleted_counts(partition.level(2), blocks)
        word = partition.level(2).word[deleted.ngram]
        other_count = unigrams.count[word] - unigrams.by_block[word, deleted.block]
        lower = other_count / other_tokens[deleted.block]
        for order in range(2, self.depth + 1):
            bucket = bucket_of(deleted.context_rest, other_tokens[deleted.block], self.buckets)
            frequency = deleted.rest / np.maximum(deleted.context_rest, 1)
            if order < self.depth:
                weight = self.lambdas_below[order - 2].take(bucket, mode="clip")
                weight[deleted.context_rest == 0] = 1
                above = deleted_counts(partition.level(order + 1), blocks)
                entry = suffix_entries(partition.level(order + 1), above, deleted)
                lower, deleted = (weight * lower + (1 - weight) * frequency)[entry], above
        return _ratios(bucket, deleted.held_out, frequency, lower, deleted.context_rest)


def tuning_ratios(held_out: HeldOut, buckets: int | None, lambdas_below: Sequence[Floats]) -> Table:
    """Make the table of `HeldOutRatios` for a tuning text, adding an unseen token to each bucket.

    Such a text is short, and a bucket whose few tokens were all seen would get no smoothing.
    """
    frequencies = held_out.counts / np.maximum(held_out.totals, 1)
    lower, totals = frequencies[0], held_out.totals
    for n, lambdas in enumerate(lambdas_below, 1):
        weight = lambdas.take(bucket_of(totals[n], totals[0], buckets), mode="clip")
        lower = np.where(totals[n], weight * lower + (1 - weight) * frequencies[n], lower)
    n = len(lambdas_below) + 1
    bucket = bucket_of(totals[n], totals[0], buckets)
    ratios = _ratios(bucket, held_out.weight, frequencies[n], lower, totals[n] * held_out.weight)
    unseen = tabulate(np.unique(ratios.row), geometric_bin(np.zeros(1), RATIO_BITS), 1, 0)
    return add_tables([ratios, unseen])


def _ratios(bucket: Counts, tokens: Floats, own: Floats, lower: Floats, total: Floats) -> Table:
    usable = np.flatnonzero((lower > 0) & (total > 0))
    ratio, tokens = own[usable] / lower[usable], tokens[usable]
    return tabulate(bucket[usable], geometric_bin(ratio, RATIO_BITS), tokens, tokens * ratio)


def best_lambda(tokens: Floats, ratio: Floats) -> Maximum:
    """Find the λ that maximizes Σ tokens·log(λ + (1 − λ)·ratio), which is concave."""
    return find_maximum(
        lambda x: float(tokens @ ((1 - ratio) / (x + (1 - x) * ratio))), MIN_LAMBDA, 1
    )


def fit_lambdas(ratios: Table, buckets: int | None) -> tuple[Floats, int]:
    """Return each bucket's λ (NaN if it has no tokens), and the most iterations that any took."""
    most = 0
    lambdas = np.full(buckets or int(ratios.row.max(initial=0)) + 1, np.nan)
    for bucket in np.unique(ratios.row):
        tokens, ratio_sum = ratios.values[:, ratios.row == bucket]
        lambdas[bucket], _, iterations = best_lambda(tokens, ratio_sum / tokens)
        most = max(most, iterations)
    return lambdas, most


def fill_gaps(lambdas: Floats) -> Floats:
    """Give each bucket without tokens the nearest fitted λ, the lower bucket's on a tie."""
    fitted = np.flatnonzero(~np.isnan(lambdas))
    if not len(fitted):
        return np.full(len(lambdas), FALLBACK_LAMBDA)
    borders = (fitted[:-1] + fitted[1:]) / 2
    return lambdas[fitted[np.searchsorted(borders, np.arange(len(lambdas)))]]


@dataclass(frozen=True)
class InterpolationSmoother(Recursion):
    unigram: Floats
    tokens: int
    buckets: int | None
    lambdas: tuple[Floats, ...]  # from bigrams up; the last of each serves all higher buckets

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        level = partition.level(order)
        total = level.total(level.count)
        bucket = bucket_of(total, self.tokens, self.buckets)
        weight = self.lambdas[order - 2].take(bucket, mode="clip")
        own = level.spread((1 - weight) / total) * level.count
        return Estimate(level.spread(weight) * lower[level.suffix] + own, weight)


def _parse_weights(text: str) -> tuple[float, ...]:
    weights = tuple(float(part) for part in text.split("/"))
    if min(weights) < 0 or weights[-1] == 0 or not math.isclose(sum(weights), 1, abs_tol=1e-6):
        raise ValueError(text)
    return weights


@dataclass(frozen=True)
class DeletedInterpolation(Method):
    name = "deleted-interpolation"
    tuned_from = 2

    buckets: int | None = whole_number(None, 1, MAX_BUCKETS)
    weights: tuple[float, ...] | None = option(
        None, _parse_weights, "like 0.6/0.3/0.1: highest order first, sum 1, the last above 0"
    )

    def __post_init__(self) -> None:
        if self.buckets and self.weights:
            raise UsageError(f"{self.name}: fixed weights have no buckets. Give one or the other.")

    @property
    def is_tuned(self) -> bool:
        return not self.weights

    def unsuitable(self, order: int) -> str | None:
        if self.weights and len(self.weights) != order:
            return f"{self.name}: order {order} needs {order} weights, not {len(self.weights)}."
        return super().unsuitable(order)

    def tallies(self, order: int) -> list[Tally]:
        return [HeldOutRatios(self.buckets)] if order > 1 and not self.weights else []

    def fit(self, statistics: Statistics, order: int) -> Fit:
        fitted, iterations = self._lambdas(statistics, order)
        unigrams = statistics.unigrams
        lambdas = tuple(map(fill_gaps, fitted))
        shown = [[None if np.isnan(x) else float(x) for x in row] for row in fitted]
        fallbacks = fallback_for_orders(
            [n for n, row in enumerate(fitted, 2) if np.isnan(row).all()],
            "no context of order {} recurs in the held-out text, so there is nothing to fit its "
            f"weight on; using λ = {FALLBACK_LAMBDA} there.",
        )
        fallbacks += fallback_for_orders(
            [n for n, row in enumerate(lambdas, 2) if (row == MIN_LAMBDA).all()],
            "every held-out n-gram of order {} was seen in the other blocks, as is usual for a "
            f"repetitive text; using λ = {MIN_LAMBDA:g} there, which leaves new text very little.",
        )
        parameters: dict[str, Any] = {
            "lambdas": shown[-1] if shown else [],
            "lambdas_by_order": {str(n): row for n, row in enumerate(shown, 2)},
        }
        if self.weights or self.buckets == 1:
            passed_down = np.cumprod([1, *(row[0] for row in lambdas[::-1]), 0])
            parameters["weights"] = (-np.diff(passed_down)).tolist()
        return Fit(
            InterpolationSmoother(
                unigrams.relative_frequency(), unigrams.tokens, self.buckets, lambdas
            ),
            parameters,
            [self._chart(fitted)] if fitted else [],
            fallbacks,
            iterations=iterations,
        )

    def _lambdas(self, statistics: Statistics, order: int) -> tuple[list[Floats], int]:
        """Return what `fit_lambdas` does, but with the λ of every order from bigrams up."""
        fitted: list[Floats] = []
        iterations = 0
        if self.weights:
            up_to = np.cumsum(self.weights[::-1])
            fitted = list((up_to[:-1] / up_to[1:])[:, None])
        tuning = None
        if self.is_tuned and statistics.tuning is not None:
            tuning = held_out_counts(statistics, order)
        while len(fitted) < order - 1:  # lower orders first: each pass needs the λ below it
            below = tuple(map(fill_gaps, fitted))
            if tuning:
                ratios = tuning_ratios(tuning, self.buckets, below)
            else:
                [ratios] = statistics.gather(HeldOutRatios(self.buckets, below))
            row, most = fit_lambdas(ratios, self.buckets)
            fitted, iterations = [*fitted, row], max(iterations, most)
        return fitted, iterations

    def _chart(self, fitted: list[Floats]) -> Chart:
        def lower_edges(row: Floats) -> Floats:
            bucket = np.arange(len(row), dtype=np.float64)
            return bucket * PETO_RANGE / self.buckets if self.buckets else 2**bucket

        return Chart(
            "Weight of the shorter context",
            "λ is the share of a prediction that comes from the shorter context. "
            "It tends to fall as a context is seen more often and its own counts become reliable.",
            "relative frequency of the context" if self.buckets else "count of the context",
            "λ",
            [Series(f"order {n}", lower_edges(row), row) for n, row in enumerate(fitted, 2)],
            log_x=not self.buckets,
        )
