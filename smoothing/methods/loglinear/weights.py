"""The n-grams with the largest and smallest weights of each order, for `info` and the report."""

import math
from typing import Any, NamedTuple

import numpy as np

from smoothing.estimators.charts import Grid
from smoothing.estimators.method import Statistics
from smoothing.methods.loglinear.corpus import Corpus
from smoothing.numerics.arrays import Counts, Floats

IN_REPORT, IN_PARAMETERS = 10, 5  # n-grams at each end
_DIGITS = 4  # of an order's largest weight; the optimizer does not settle any more of them


class Weight(NamedTuple):
    ngram: str
    times: int  # its count
    theta: float


class Extremes(NamedTuple):
    order: int
    largest: list[Weight]
    smallest: list[Weight]


def extreme_weights(
    corpus: Corpus, theta: Floats, statistics: Statistics, order: int
) -> list[Extremes]:
    """Skip an order that has no n-grams."""
    found, start, sizes = [], 0, [corpus.features.words + 1] + [0] * (order - 1)
    for (n, _), (ngrams, _) in corpus.slices.items():
        sizes[n - 1] += ngrams.stop - ngrams.start
    counts = corpus.training.matches
    for n, size in enumerate(sizes, 1):
        seen = start + np.flatnonzero(counts[start : start + size])  # no other has a weight
        if len(seen):
            weights = _rounded(theta[seen])
            ends = (_end(corpus, statistics, n, seen, weights, sign) for sign in (1, -1))
            found.append(Extremes(n, *ends))
        start += size
    return found


def _rounded(weights: Floats) -> Floats:
    """N-grams that the text treats alike then tie, although rounding errors differ among them."""
    largest = float(np.abs(weights).max()) or 1
    return weights.round(_DIGITS - 1 - math.floor(math.log10(largest))) + 0.0  # and not -0.0


def _end(
    corpus: Corpus, statistics: Statistics, order: int, seen: Counts, weights: Floats, sign: int
) -> list[Weight]:
    """List the n-grams whose weights times `sign` are highest. Ties go to the commoner words."""
    keys, last = -sign * weights, min(IN_REPORT, len(seen)) - 1
    chosen = np.flatnonzero(keys <= np.partition(keys, last)[last])
    columns, ngram = [], seen[chosen]
    for _ in range(order - 1):
        columns.append(corpus.context_word[corpus.features.context[ngram]])
        ngram = corpus.features.suffix[ngram].astype(np.int64)
    ids = np.column_stack([*columns, ngram])
    best = np.lexsort((*ids.T[::-1], keys[chosen]))[:IN_REPORT]
    return [
        Weight(
            " ".join(statistics.words(row)),
            int(corpus.training.matches[seen[place]]),
            float(weights[place]),
        )
        for row, place in zip(ids[best], chosen[best], strict=True)
    ]


def as_parameters(found: list[Extremes]) -> dict[str, Any]:
    def listed(weights: list[Weight]) -> dict[str, float]:
        return {weight.ngram: weight.theta for weight in weights[:IN_PARAMETERS]}

    return {
        str(order): {"largest": listed(largest), "smallest": listed(smallest)}
        for order, largest, smallest in found
    }


def as_grid(extremes: Extremes) -> Grid:
    def cells(weight: Weight) -> list[str]:
        return [weight.ngram, f"{weight.times:,}", f"{weight.theta:+#.4g}"]

    caption = "Before any context is considered, a word's probability is in proportion to exp θ."
    if extremes.order > 1:
        caption = (
            "After its context, an n-gram multiplies the score of its last word by exp θ. So a "
            "large weight marks a word that shorter contexts would underrate there."
        )
    ranked = enumerate(zip(extremes.largest, extremes.smallest, strict=True), 1)
    return Grid(
        caption,
        ["Rank", *["N-gram", "Count", "θ"] * 2],
        [[str(rank), *cells(large), *cells(small)] for rank, (large, small) in ranked],
        f"Weights of order {extremes.order}",
        ["Largest", "Smallest"],
    )
