"""The Dirichlet model with types of context, which MacKay and Peto (1995, 5.1) propose.

    p(i|j) = Σ_c P(c|j)·(F_ij + u^c_i)/(F_j + α^c)

Each type c has a measure u^c of its own. A search finds only one of many good sets of types, so
the model is the mean of several searches, and c runs over the types of them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smoothing.estimators.charts import Chart, Grid, Series
from smoothing.estimators.context_types import ContextTypes
from smoothing.estimators.evidence import best_measure, histogram_of, no_maximum
from smoothing.estimators.method import Estimate, Fit, Method, Recursion, Statistics, whole_number
from smoothing.methods.dirichlet import Dirichlet
from smoothing.methods.dirichlet_mixture.search import Bigrams, Mixture, random_start, step
from smoothing.numerics.arrays import BOS, Counts, Floats
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import Tally

STEPS = 15
_SHOWN_WORDS = 8
_BYTES_A_BIGRAM = 24  # twice 12, while the partitions' are joined
_BYTES_A_WORD_AND_TYPE = 16  # in the running search; and in the result, with one pickled copy


@dataclass(frozen=True)
class MixtureSmoother(Recursion):
    """p(w|v) = c(vw)·per_count(v) + backoff(v)·u(w)·R(v, w), with each array by word id."""

    unigram: Floats
    per_count: Floats
    backoff: Floats
    types: ContextTypes

    def estimate(self, partition: Partition, order: int, lower: Floats) -> Estimate:
        level = partition.level(2)
        v, w = level.context_word[level.context], level.word
        prior = self.backoff[v] * lower[w] * self.types.of_pairs(v, w)
        return Estimate(level.count * self.per_count[v] + prior, self.backoff[level.context_word])


class Average:
    """The mean of the searches' models, which are added one at a time."""

    def __init__(self, unigrams: Unigrams, types: int, searches: int) -> None:
        self._totals, self._searches, self._added = unigrams.context_count, searches, 0
        words = len(self._totals)
        self._unigram, self._per_count = np.zeros((2, words))
        self._weight = np.empty((words, types * searches), np.float32)
        self._mean = np.empty((types * searches, words), np.float32)

    def add(self, mixture: Mixture, unseen: Floats) -> None:
        """`unseen` is u/α of each word that was never seen, and 0 for the others."""
        for c, share in enumerate(mixture.shares() / self._searches):
            u = mixture.measure[:, c] + mixture.alpha[c] * unseen
            alpha = u.sum()
            membership = mixture.membership[:, c].astype(np.float64) / self._searches
            per_count = np.where(self._totals, membership, share) / (self._totals + alpha)
            self._per_count += per_count
            self._unigram += share * u / alpha
            self._weight[:, self._added], self._mean[self._added] = per_count * alpha, u / alpha
            self._added += 1

    def smoother(self) -> MixtureSmoother:
        """Call this once, after the last search: it turns the arrays into R's in place."""
        weight, ratio = self._weight, self._mean
        backoff = weight.sum(axis=1, dtype=np.float64)
        weight /= backoff[:, None]
        ratio[:, BOS + 1 :] /= self._unigram[BOS + 1 :]
        ratio[:, BOS] = 1
        return MixtureSmoother(self._unigram, self._per_count, backoff, ContextTypes(weight, ratio))


@dataclass(frozen=True)
class DirichletMixture(Method):
    name = "dirichlet-mixture"
    orders = range(2, 3)
    is_backoff = False

    types: int = whole_number(32, 1, 1024)
    searches: int = whole_number(4, 1, 64)

    def not_by_default(self, tokens: int, order: int) -> str:
        return "its search for types is slow"

    def memory(self, ngrams: Sequence[int], tokens: int) -> int:
        types = min(self.types, ngrams[0]) * (self.searches + 1)
        return _BYTES_A_BIGRAM * ngrams[1] + _BYTES_A_WORD_AND_TYPE * ngrams[0] * types

    def tallies(self, order: int) -> list[Tally]:
        return Dirichlet().tallies(2)

    def fit(self, statistics: Statistics, order: int) -> Fit:
        unigrams = statistics.unigrams
        words, totals = statistics.gather(*self.tallies(order))
        u, alpha = best_measure(
            words.row, histogram_of(words), histogram_of(totals), len(unigrams.count)
        )
        unseen = np.where(u, 0, u[u > 0].min() / alpha.value)
        unseen[BOS] = 0
        bigrams = statistics.reduce(Bigrams.of, 2, Bigrams.joined)
        types = 1 if alpha.at_limit else min(self.types, len(bigrams.context))
        searches, steps = (self.searches, STEPS) if types > 1 else (1, 0)

        average, random = Average(unigrams, types, searches), np.random.default_rng(statistics.seed)
        evidence, alphas = np.empty((searches, steps)), []
        charts: list[Chart | Grid] = []
        with statistics.stage("Finding types of context", searches * steps) as advance:
            for search in range(searches):
                mixture = random_start(bigrams, u, types, random)
                for number in range(steps):
                    evidence[search, number] = step(bigrams, mixture)
                    advance()
                average.add(mixture, unseen)
                alphas.append(mixture.alpha.tolist())
                if steps and not search:
                    charts.append(_types_grid(statistics, mixture, u / alpha.value))
        if steps:
            charts.append(_search_chart(np.exp(-evidence / unigrams.tokens)))
        smoother = average.smoother()
        return Fit(
            smoother,
            {"types": types, "searches": searches, "alphas": alphas},
            charts,
            [f"{warning[:-1]}, and one type." for warning in no_maximum(alpha)],
            smoother.types if types > 1 else None,  # one type gives a backoff model
            iterations=steps,
        )


def _types_grid(statistics: Statistics, mixture: Mixture, overall: Floats) -> Grid:
    def highest(scores: Counts | Floats) -> str:
        best = np.argsort(-scores, kind="stable")[:_SHOWN_WORDS]
        return " ".join(statistics.words(best[scores[best] > 0]))

    rows, shares, totals = [], mixture.shares(), statistics.unigrams.context_count
    for c in np.argsort(-shares, kind="stable"):
        if contexts := highest(totals * (mixture.membership[:, c] > 0.5)):
            mean = mixture.measure[:, c] / mixture.alpha[c]
            ratio = np.divide(mean, overall, out=np.ones(len(mean)), where=overall > 0)
            words = highest(mean * np.log(ratio))
            rows.append([f"{contexts} → {words}", f"{shares[c]:.1%}", f"{mixture.alpha[c]:,.1f}"])
    return Grid(
        "The types of the first search. Each has its most frequent contexts, and the words that "
        "most set it apart from the others. The larger α, the more alike its contexts are.",
        ["Typical contexts → typical next words", "Share of contexts", "α"],
        rows,
        "Types of context",
    )


def _search_chart(perplexities: Floats) -> Chart:
    steps = np.arange(1, perplexities.shape[1] + 1)
    return Chart(
        "The searches for types",
        "Each context's tokens are predicted one after another, from the types that the other "
        "contexts make. A search has settled when its curve is flat.",
        "step",
        "perplexity of the training text",
        [Series(f"search {n}", steps, row, "line") for n, row in enumerate(perplexities, 1)],
    )
