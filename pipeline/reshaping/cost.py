"""What a bigram model loses when a backoff model takes its place, judged on its own text."""

import warnings

import numpy as np

from pipeline.models.store import ModelStore
from smoothing.errors import DataWarning
from smoothing.numerics.arrays import BOS, EOS, Floats
from smoothing.reshaping.flow import STEPS
from smoothing.reshaping.growing import Rows
from smoothing.statistics.ngrams import sum_by

_DRAWS = 300  # contexts
_WORTH_TELLING = 0.0005


def warn_of_cost(exact: ModelStore, backoff: ModelStore, most_ngrams: int) -> None:
    """`most_ngrams` is the size of the largest backoff model that could have been made."""
    ngrams, cost = sum(backoff.ngram_counts), "it predicts less well"
    if backoff.words.size == exact.words.size:  # otherwise perplexities cannot be compared
        if (rise := perplexity_ratio(exact, backoff) - 1) < _WORTH_TELLING:
            return
        cost = f"its perplexity is about {rise:.1%} higher on the text that it expects"
    message = f"{exact.method} is no backoff model. As one with {ngrams:,} n-grams, {cost}."
    if ngrams < most_ngrams:
        message += f" With a higher --max-ngrams, up to {most_ngrams:,}, it loses less."
    warnings.warn(f"{message} Only an unpruned Zarr model is exact.", DataWarning, stacklevel=2)


def perplexity_ratio(exact: ModelStore, other: ModelStore) -> float:
    """Take the mean Kullback-Leibler divergence over contexts that are drawn by their frequency."""
    draws = _context_shares(exact).cumsum().searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS)
    divergence = 0.0
    for context, times in zip(*np.unique(draws, return_counts=True), strict=True):
        p, q = (model.score_vocabulary((int(context),))[BOS + 1 :] for model in (exact, other))
        divergence += times * (10**p * (p - q)).sum() / _DRAWS
    return float(10**divergence)


def _context_shares(model: ModelStore) -> Floats:
    """Run the power method, in which the unseen words of every context follow the unigrams."""
    trie, words = model.trie, model.words.size
    starts = trie.followers[: words + 1].astype(np.int64) - words
    rows = Rows(starts, np.array(trie.word[words:]), trie.probability[words:])
    shares = unigram = 10 ** trie.probability[:words].astype(np.float64)
    context, probability = rows.context, 10**rows.log10
    for _ in range(STEPS):
        listed = sum_by(rows.word, shares[context] * probability, words)
        shares = listed + max(1 - listed.sum(), 0) * unigram
        shares[BOS], shares[EOS] = shares[EOS], 0
    return shares / float(shares.sum())
