"""Enhanced Kneser-Ney: further predictors beside the count decide what each n-gram keeps.

    p(w|h) = (k(hw) + E(h)·p(w|h′)) / (Σ_w k(hw) + E(h)),    E(h) = Σ_w e(hw)
    k = (a − D)·exp θ,    e = D·exp φ

a and D are Kneser-Ney's, so θ = φ = 0 is that method. θ and φ are a smooth function of the n-gram's
predictors, fitted on deleted contiguous folds. The parts are in `smoothing.enhancement`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smoothing.arrays import Floats, Packed
from smoothing.backoff import interpolate
from smoothing.charts import Chart, Series
from smoothing.enhancement.likelihood import Likelihood
from smoothing.enhancement.network import Network
from smoothing.enhancement.predictors import (
    FOLDS,
    NO_FOLD,
    ConfinedPredecessors,
    Predictors,
    Profile,
    WordSpans,
    level_predictors,
    read_codes,
    word_predictors,
)
from smoothing.enhancement.sample import Sampler, join_samples
from smoothing.enhancement.training import FEWEST_TOKENS, STRENGTHS, Confirmed, refine
from smoothing.method import Estimate, Fit, Method, Smoother, Statistics
from smoothing.methods.kneser_ney import KneserNey, discount_of
from smoothing.ngrams import Partition
from smoothing.tables import Tally

_CHUNK = 1 << 14  # n-grams
_SHOWN_TOKENS = 50_000
_TOO_LITTLE = "there is too little text to fit on and to check"


def enhance(predictors: Predictors, network: Network) -> tuple[Floats, Floats]:
    """k and e of each n-gram."""
    own = predictors.own
    kept, released = own.kept.copy(), own.released.copy()
    for start in range(0, len(kept), _CHUNK):
        part = slice(start, start + _CHUNK)
        factors = network(
            [*predictors.of_ngrams(part), *predictors.of_contexts(own.level.context[part])]
        )
        kept[part] *= factors[0]
        released[part] *= factors[1]
    return kept, released


@dataclass(frozen=True)
class Enhancement(Smoother):
    needs_tags = True

    unigram: Floats
    words: Profile
    discounts: Floats
    network: Network

    def estimates(self, partition: Partition, order: int) -> Iterator[Estimate]:
        lower = self.unigram
        for predictors in level_predictors(partition, self.words, self.discounts):
            level, (kept, released) = predictors.own.level, enhance(predictors, self.network)
            yield (estimate := interpolate(level, kept, level.total(released), lower))
            lower = estimate.probability


@dataclass(frozen=True)
class EnhancedKneserNey(Method):
    name = "enhanced-kneser-ney"

    @property
    def is_tuned(self) -> bool:
        return True

    def tallies(self, order: int) -> list[Tally]:
        return KneserNey().tallies(order)

    def fit(self, statistics: Statistics, order: int) -> Fit:
        plain = KneserNey().fit(statistics, order)
        if order == 1:
            return _fall_back(plain, "a unigram model has no deleted folds to fit on")
        if statistics.unigrams.tokens < FEWEST_TOKENS:
            return _fall_back(plain, _TOO_LITTLE)
        unigrams, discounts = statistics.unigrams, np.array(plain.parameters["discounts"])
        spans, confined = statistics.gather(WordSpans(), ConfinedPredecessors())
        words_without = partial(word_predictors, spans, confined, len(unigrams.count), discounts)
        found, shown = _fit_on_folds(statistics, words_without(range(FOLDS)), discounts)
        if found is None:
            return _fall_back(plain, _TOO_LITTLE)

        words, network = words_without(range(NO_FOLD, NO_FOLD + 1)), found.network
        parameters, results = plain.parameters | _outcome(found), {"deleted folds": found}
        fallbacks = list(plain.fallbacks)
        if statistics.tuning is not None:
            task = partial(Sampler.of(words, discounts, statistics.seed).of_text, statistics.tuning)
            likelihood = Likelihood(statistics.reduce(task, order, join_samples))
            if tuned := refine(likelihood, network, statistics):
                network, results["tuning text"] = tuned.network, tuned
                parameters |= {f"tuning_{key}": value for key, value in _outcome(tuned).items()}
            else:
                fallbacks.append("the tuning text is too short; fitted on deleted folds alone.")
        if not any(result.strength for result in results.values()):
            return _fall_back(plain, "held-out text does not confirm any gain")
        unigram = _unigram(words, network, plain.smoother.unigram)
        charts = [_kept_chart(shown, network, discounts), _strength_chart(results)]
        return Fit(
            Enhancement(unigram, words.own, discounts, network), parameters, charts, fallbacks
        )


def _fit_on_folds(
    statistics: Statistics, words: Predictors, discounts: Floats
) -> tuple[Confirmed | None, Packed]:
    """Also gives the predictors of some of the sample, to be shown."""
    task = partial(
        Sampler.of(words, discounts, statistics.seed).of_folds, statistics.unigrams.tokens
    )
    likelihood = Likelihood(statistics.reduce(task, len(discounts), join_samples))
    shown = likelihood.codes(np.argsort(likelihood.sample.key)[:_SHOWN_TOKENS])
    return refine(likelihood, None, statistics), shown


def _unigram(words: Predictors, network: Network, plain: Floats) -> Floats:
    """No held-out token speaks for a word never seen, so it keeps what Kneser-Ney gives it."""
    kept, released = enhance(words, network)
    weight, seen = kept + released.sum() * words.below.probability, words.own.released > 0
    return np.where(seen, weight * plain[seen].sum() / weight[seen].sum(), plain)


def _outcome(found: Confirmed) -> dict[str, Any]:
    gain = float(found.gains[found.strength == STRENGTHS][0])
    return {"strength": found.strength, "held_out_perplexity_ratio": float(np.exp(-gain))}


def _fall_back(plain: Fit, reason: str) -> Fit:
    return replace(
        plain,
        parameters=plain.parameters | {"strength": 0.0, "held_out_perplexity_ratio": 1.0},
        fallbacks=[*plain.fallbacks, f"{reason}; using plain Kneser-Ney."],
    )


def _kept_chart(codes: Packed, network: Network, discounts: Floats) -> Chart:
    count, spans, is_top = read_codes(codes)
    discount, factors = discount_of(count.astype(np.int64), discounts[-1]), network(codes)
    kept = (count - discount) * factors[0]
    share, counts = kept / (kept + discount * factors[1]), np.arange(1, 9)

    def typical(chosen: Any) -> list[float]:
        groups = (share[is_top & chosen & (count == c)] for c in counts)
        return [float(np.median(group)) if len(group) >= 10 else np.nan for group in groups]

    return Chart(
        "What an n-gram keeps, by count and dispersion",
        "The median of k/(k + e) over sampled n-grams of the top order. One whose tokens all lie "
        "in the same 64th of the text may be a passing topic, and tends to be trusted less.",
        "count of the n-gram",
        "share kept",
        [
            Series("each token in another span", counts, typical(spans == count)),
            Series("all in one span", counts, typical(spans == 1)),
            Series("Kneser-Ney", counts, 1 - discount_of(counts, discounts[-1]) / counts, "guide"),
        ],
    )


def _strength_chart(results: dict[str, Confirmed]) -> Chart:
    return Chart(
        "The gain on text that was not fitted on",
        "The fit is applied in part, from not at all to in full, and tested on spans that it "
        "never saw. The strength that is best beyond chance is kept.",
        "strength",
        "perplexity, as a ratio",
        [Series(name, STRENGTHS, np.exp(-found.gains)) for name, found in results.items()],
    )
