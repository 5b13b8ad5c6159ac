"""Dropping n-grams, and refitting the rest by expectation maximization (EM).

The text that is fitted is the full model's `Flow`, whose module has the symbols and the units.

Most methods overrate their rarest n-grams, so it does not pay to stay wholly true to them. Unless
the weight `rare` is 0, we *doubt* such n-grams: they are dropped sooner, and they then leave their
context more than they had. The constants were chosen on validation text.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Counts, Flags, Floats, Ids, Singles
from smoothing.numerics.kernel import kernel, signed, unsigned
from smoothing.reshaping.flow import WHOLE, Flow, Tree, Weights

LEAST_WEIGHT = 1e-20  # of a unigram, and of backing off, so that no probability is zero
_LEAST_BACKOFF = 1e-7  # as a share of the context's own weights
_BONUS = 1.5  # the most that backing off gains by doubt, as a multiple of `rare`


class Fitted(NamedTuple):
    probability: Floats  # of each n-gram
    backoff: Floats  # m, with its floor
    total: Floats  # T


class Dropped(NamedTuple):
    """What each n-gram gets from the longer ones that are dropped."""

    emit: Counts
    own: Counts


def rare_weight(ngrams: int) -> float:
    """Return half the mean weight of so many n-grams. One that was seen once has about as much."""
    return WHOLE / ngrams / 2


def doubted(loss: Singles, own: Singles, rare: float) -> Singles:
    """Scale down the loss of the n-grams whose weight is not well above `rare`."""
    return loss * np.square(np.square(own / (own + np.float32(rare)))) if rare else loss


def unigram_probabilities(own: Singles) -> tuple[Floats, float]:
    """Also return T of the empty context."""
    weights = np.maximum(own.astype(np.float64), LEAST_WEIGHT)
    return weights / weights.sum(), float(weights.sum())


def fitted(tree: Tree, weights: Weights, of_root: Floats, root_total: float) -> Fitted:
    """Compute the probabilities, given those of the root's n-grams and the root's T."""
    result = Fitted(np.empty(len(tree.suffix)), *np.empty((2, len(tree.parent))))
    result.probability[: len(of_root)], result.total[0] = of_root, root_total
    _interpolate(tree, weights, result)
    return result


@kernel
def _interpolate(tree: Tree, weights: Weights, result: Fitted) -> None:
    probability = result.probability
    for h in range(unsigned(1), unsigned(len(tree.parent))):
        start, stop = unsigned(tree.followers[h]), unsigned(tree.followers[h + unsigned(1)])
        total = 0.0
        for i in range(start, stop):
            total += weights.own[i]
        m = max(np.float64(weights.backoff[h]), _LEAST_BACKOFF * total, LEAST_WEIGHT)
        result.backoff[h], result.total[h] = m, total + m
        share = 1 / (total + m)
        for i in range(start, stop):
            probability[i] = (weights.own[i] + m * probability[tree.suffix[i]]) * share


@kernel
def em_step(
    tree: Tree,
    flow: Flow,
    weights: Weights,
    fit: Fitted,
    passed: Counts,
    is_needed: Flags,
    loss: Singles,
) -> None:
    """Replace the weights by the next ones, and write the loss of dropping each n-gram.

    Each n-gram keeps its own share of the tokens that it sees, and passes the rest to its suffix.
    It passes at least 1, so `passed` also tells which n-grams are the suffix of another. Those
    must stay, like the ones that `is_needed` marks, and their loss is left as it is.
    """
    for back in range(1, len(tree.parent)):
        h = unsigned(len(tree.parent) - back)
        start, stop = unsigned(tree.followers[h]), unsigned(tree.followers[h + unsigned(1)])
        m, backing_off = fit.backoff[h], np.float64(flow.escape[h])
        for i in range(start, stop):
            seen, lower = np.float64(flow.emit[i]) + passed[i], m * fit.probability[tree.suffix[i]]
            backing_off += seen * lower / (weights.own[i] + lower)
        for i in range(start, stop):
            seen, lower = np.float64(flow.emit[i]) + passed[i], m * fit.probability[tree.suffix[i]]
            n = np.float64(weights.own[i])
            kept = seen * n / (n + lower)
            if not (passed[i] or is_needed[i]):
                others, above = backing_off + kept - seen, fit.total[tree.parent[h]]
                loss[i] = _loss(n, m, lower / m, above, seen, others)
            passed[tree.suffix[i]] += signed(seen - kept) + 1
            weights.own[i] = kept
        weights.backoff[h] = backing_off


@kernel
def _loss(n: float, m: float, lower: float, above: float, seen: float, others: float) -> float:
    """Return how much log likelihood the text loses if an n-gram's n goes to m and to its suffix.

    `lower` is p′ and `above` is T(h′). The n-gram sees `seen` tokens, and `others` back off from
    its context with other words.
    """
    widening = math.log1p(n / m)  # of the backoff weight, from which all these tokens gain
    loss = seen * (math.log1p(n / (m * lower)) - widening) - others * widening
    # Some of that is regained, because p′ rises.
    same = above * lower
    return loss - (same + n) * math.log1p(n / same) + (above + n) * math.log1p(n / above)


@kernel
def hand_down(
    tree: Tree, is_dropped: Flags, flow: Flow, weights: Weights, given: Dropped, rare: float
) -> None:
    """Give the tokens and the weight of each dropped n-gram to its suffix, by backing off."""
    for back in range(1, len(tree.parent)):
        h = unsigned(len(tree.parent) - back)
        escape, m = np.float64(flow.escape[h]), np.float64(weights.backoff[h])
        for i in range(unsigned(tree.followers[h]), unsigned(tree.followers[h + unsigned(1)])):
            emit = np.float64(flow.emit[i]) + given.emit[i]
            own = np.float64(weights.own[i]) + given.own[i]
            flow.emit[i], weights.own[i] = emit, own
            emit, own = emit * is_dropped[i], own * is_dropped[i]
            bonus = _BONUS * rare * own / (own + rare + LEAST_WEIGHT)
            given.emit[tree.suffix[i]] += signed(emit)
            given.own[tree.suffix[i]] += signed(own)
            escape, m = escape + emit + bonus, m + own + bonus
        flow.escape[h], weights.backoff[h] = escape, m


class Kept(NamedTuple):
    tree: Tree
    ngrams: Ids  # the old number of each
    contexts: Ids  # likewise


def without(tree: Tree, is_dropped: Flags, keeps_root: bool) -> Kept:
    """Remove these n-grams, and the contexts that have none left. It overwrites `tree`.

    Unless `keeps_root`, the root's n-grams that are no longer a suffix are removed too.
    """
    is_kept, of_root = ~is_dropped, tree.followers[1]
    if not keeps_root:
        is_kept[:of_root] = False
        _mark_suffixes(tree.suffix, of_root, is_kept)
    sizes = len(tree.suffix), len(tree.parent)
    old, new = (Kept(tree, *(np.empty(n, np.uint32) for n in sizes)) for _ in range(2))
    ngrams, contexts = _compact(tree, is_kept, old, new)
    smaller = Tree(tree.followers[: contexts + 1], tree.parent[:contexts], tree.suffix[:ngrams])
    return Kept(smaller, old.ngrams[:ngrams], old.contexts[:contexts])


@kernel
def _mark_suffixes(suffix: Ids, of_root: int, is_kept: Flags) -> None:
    for i in range(unsigned(of_root), unsigned(len(suffix))):
        if suffix[i] < of_root and is_kept[i]:
            is_kept[suffix[i]] = True


@kernel
def _compact(tree: Tree, is_kept: Flags, old: Kept, new: Kept) -> tuple[int, int]:
    """Renumber in place. `old` gets the old number of each new one, and `new` the reverse."""
    ngrams, contexts, start = unsigned(0), unsigned(0), unsigned(0)
    for h in range(unsigned(len(tree.parent))):
        first, stop = ngrams, unsigned(tree.followers[h + unsigned(1)])
        for i in range(start, stop):
            new.ngrams[i], old.ngrams[ngrams] = ngrams, i
            tree.suffix[ngrams] = new.ngrams[tree.suffix[i]]
            ngrams += unsigned(is_kept[i])
        new.contexts[h], old.contexts[contexts] = contexts, h
        tree.followers[contexts], tree.parent[contexts] = first, new.contexts[tree.parent[h]]
        contexts, start = contexts + unsigned((ngrams > first) | (h == 0)), stop
    tree.followers[contexts] = ngrams
    return signed(ngrams), signed(contexts)
