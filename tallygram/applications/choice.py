"""Choosing among confusable words by their context on both sides (Church and Gale 1991, 1.1)."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, Unpack

import numpy as np

from smoothing.errors import DataWarning, Error, UsageError
from smoothing.numerics.arrays import Floats
from tallygram.model import Model, model_with_options, public_model
from tallygram.settings.options import ModelOptions, StrPath
from tallygram.settings.signatures import with_options

MAX_READINGS = 100_000  # combinations of the alternatives in one run of neighbouring groups

_GROUP = re.compile(r"\{([^{}]*\|[^{}]*)\}")


@with_options
def choose(
    model: Model | StrPath, sentence: str, **options: Unpack[ModelOptions]
) -> list[dict[str, Any]]:
    """Choose among alternative words in a sentence, by their context on both sides.

    Args:
        model: A `Model`, or the path of one.
        sentence: A sentence with one or more groups of alternatives, each written as `{a|b}`.

    Returns:
        A dict for each group, with the other groups summed over. Its `alternatives` come best
        first, each with a `text` and a `posterior`. `odds` is the posterior of the `best` divided
        by that of the next. `likelihood_ratio` leaves the two words' own probabilities out of the
        odds, and so says how much better the first explains the context. None means infinity.

    Examples:
        >>> [group] = tallygram.choose(model, "the cat {sat|saw} on the mat")
        >>> group["best"], round(group["odds"], 1)
        ('sat', 25.6)
    """
    parts = _GROUP.split(sentence)
    fixed, groups = parts[::2], [list(dict.fromkeys(group.split("|"))) for group in parts[1::2]]
    if not groups or min(map(len, groups)) < 2:
        raise UsageError(
            'give a sentence with groups of two or more alternatives: "a {farm|form} b".'
        )
    model = public_model(model_with_options(model, options))
    words = [_whole_words(fixed[i], group, fixed[i + 1]) for i, group in enumerate(groups)]
    tokens = {token for group in words for text in group for token in model.tokenize(text)}
    if unknown := sorted(token for token in tokens if token not in model):
        message = (
            f"the model does not know {unknown[0]!r}, which gets the share of all unknown words."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return [
        _result(model, groups[number], words[number], posterior)
        for near in _independent_runs(model, fixed)
        for number, posterior in zip(near, _posteriors(model, fixed, groups, near), strict=True)
    ]


def _whole_words(before: str, group: list[str], after: str) -> list[str]:
    """Complete the alternatives that are only parts of a word, as in f{a|o}rm."""
    return [re.split(r"\W", before)[-1] + text + re.split(r"\W", after)[0] for text in group]


def _independent_runs(model: Model, fixed: Sequence[str]) -> Iterator[range]:
    """Divide the groups into runs that no n-gram can span, and that are thus independent."""
    first = 0
    for number, text in enumerate(fixed[1:], 1):
        if (
            number == len(fixed) - 1
            or len(model.tokenize(" ".join(text.split()[1:-1]))) >= model.order
        ):
            yield range(first, number)
            first = number


def _posteriors(
    model: Model, fixed: Sequence[str], groups: Sequence[list[str]], near: range
) -> list[Floats]:
    """Score every reading of one run of groups, and return each group's posteriors."""
    shape = [len(groups[number]) for number in near]
    if math.prod(shape) > MAX_READINGS:
        raise UsageError(
            f"neighbouring groups have more than the limit of {MAX_READINGS:,} readings."
        )
    around = list(fixed[near.start : near.stop + 1])
    bos = not near.start
    eos = near.stop == len(groups)
    if not bos:  # letters that are attached to the previous group belong to its word
        around[0] = around[0].split(None, 1)[1]
    if not eos:
        around[-1] = around[-1].rsplit(None, 1)[0]
    choices = product(*groups[near.start : near.stop])
    readings = ("".join(map(str.__add__, around, (*chosen, ""))) for chosen in choices)
    log10 = np.reshape([model.score(reading, bos, eos) for reading in readings], shape)
    if log10.max() == -np.inf:
        raise Error("the model rules out every reading. Use a smoothed one.")
    weight = 10 ** (log10 - log10.max())
    axes = range(len(shape))
    return [weight.sum(axis=tuple(a for a in axes if a != axis)) / weight.sum() for axis in axes]


def _result(model: Model, group: list[str], words: list[str], posterior: Floats) -> dict[str, Any]:
    best, second, *_ = ranked = np.argsort(-posterior, kind="stable")
    priors = [model.score(words[i], bos=False, eos=False) for i in (best, second)]
    with np.errstate(all="ignore"):
        odds = posterior[best] / posterior[second]
        ratio = odds * np.power(10.0, priors[1] - priors[0])
    return {
        "best": group[best],
        "odds": float(odds) if np.isfinite(odds) else None,
        "likelihood_ratio": float(ratio) if np.isfinite(ratio) else None,
        "alternatives": [{"text": group[i], "posterior": float(posterior[i])} for i in ranked],
    }
