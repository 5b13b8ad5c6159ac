"""Mixing the flow of a tuning text into that of the model.

Simply adding the text's tokens would learn its long n-grams by heart. Instead we estimate a ratio
for each n-gram and each context: how much more often such text has it than the model expects. The
ratio has a gamma prior, whose mean μ comes from the shorter ones, and the count c is Poisson:

    ratio = μ·(SHAPE + c)/(SHAPE + μ·e),   where e is the count that the model expects.

So a common n-gram follows the text, a rare one follows its suffix, and a tiny text changes little.
The flow is multiplied by the ratio's square root, which puts it halfway between the model and the
text. The whole ratio would trust one text too far, since its names and topics do not recur.
"""

from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Counts, Floats
from smoothing.numerics.kernel import kernel
from smoothing.reshaping.flow import Flow, Tree

SHAPE = 3.0


class Totals(NamedTuple):
    """Tokens, in the units of the flow or as the text's counts."""

    ngram: Counts  # that have this n-gram, whether or not it is their longest
    escape: Counts  # that back off past this context


class Ratios(NamedTuple):
    ngram: Floats
    context: Floats


@kernel
def add_longer(tree: Tree, tokens: Counts) -> None:
    """Add to each n-gram the tokens of all those that end in it."""
    for i in range(len(tokens) - 1, tree.followers[1] - 1, -1):
        tokens[tree.suffix[i]] += tokens[i]


@kernel
def _ratio(mean: float, count: int, expected: float) -> float:
    return mean * (SHAPE + count) / (SHAPE + mean * expected)


def unigram_ratios(text: Counts, model: Counts, scale: float) -> Ratios:
    """Return the ratios of the words, whose prior has the mean 1, and of the empty context."""
    return Ratios((SHAPE + text) / (SHAPE + scale * model), np.ones(1))


def adapt(
    tree: Tree, model: Totals, text: Totals, scale: float, of_root: Ratios
) -> tuple[Ratios, Flow]:
    """Return the ratios, and a factor for each item of the flow.

    `scale` turns the model's totals into the counts that it expects of the text.
    """
    ratios = Ratios(np.empty(len(tree.suffix)), np.empty(len(tree.parent)))
    ratios.ngram[: len(of_root.ngram)], ratios.context[:1] = of_root
    _find_ratios(tree, model, text, scale, ratios, of_escape := np.ones(len(tree.parent)))
    return ratios, Flow(*(np.sqrt(own).astype(np.float32) for own in (ratios.ngram, of_escape)))


@kernel
def _find_ratios(
    tree: Tree, model: Totals, text: Totals, scale: float, ratios: Ratios, of_escape: Floats
) -> None:
    for h in range(1, len(tree.parent)):
        start, stop = tree.followers[h], tree.followers[h + 1]
        count, expected = text.escape[h], model.escape[h]
        for i in range(start, stop):
            count, expected = count + text.ngram[i], expected + model.ngram[i]
        above = ratios.context[tree.parent[h]]
        ratios.context[h] = own = _ratio(above, count, scale * expected)
        of_escape[h] = _ratio(own, text.escape[h], scale * model.escape[h])
        for i in range(start, stop):
            mean = ratios.ngram[tree.suffix[i]] * own / above
            ratios.ngram[i] = _ratio(mean, text.ngram[i], scale * model.ngram[i])
