"""Folding the words of a finished model, so that they match text that is folded in that way."""

import warnings

import numpy as np

from pipeline.tokenizers.tokenizer import Tokenizer
from pipeline.tokenizers.whitespace import SEPARATORS
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning
from smoothing.numerics.arrays import MARKERS, Singles


def folded_words(words: Words, probability: Singles, tokenizer: Tokenizer, name: object) -> Words:
    """Give each word its folded form, unless the model has that word or a likelier word took it.

    No two words become one, so every n-gram keeps its probability and its backoff weight.
    `probability` has the log10 probability of each word.
    """
    spellings = words.strings()
    taken, left = set(spellings), []
    likeliest_first = np.argsort(-probability[len(MARKERS) : words.size], kind="stable")
    for i in (likeliest_first + len(MARKERS)).tolist():
        if (folded := tokenizer.fold(spellings[i])) == spellings[i]:
            continue
        if folded in taken or not set(folded).isdisjoint(SEPARATORS):  # NFKC can make spaces
            left.append(spellings[i])
        else:
            taken.add(folded)
            spellings[i] = folded
    if left:
        message = (
            f"text that is read with {tokenizer} cannot match {len(left):,} of the words of "
            f"{name}, such as {left[0][:80]!r}. Of words that fold alike, only one is used."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return Words.of(spellings)
