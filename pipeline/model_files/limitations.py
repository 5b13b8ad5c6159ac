"""Errors and warnings for what a file format cannot hold."""

import warnings

import numpy as np

from pipeline.models.interface import NgramModel
from pipeline.tokenizers.tokenizer import PLAIN
from pipeline.tokenizers.whitespace import IS_SEPARATOR
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, Error


def require_plain_words(words: Words, form: str, remedy: str) -> None:
    separators = np.flatnonzero(IS_SEPARATOR[words.data])
    if len(separators):
        word = words.word(int(np.searchsorted(words.offsets, separators[0], side="right")) - 1)
        raise Error(
            f"{form} cannot express the token {word[:80]!r}, since it divides words at white space."
            f"\nKeep {remedy}, or replace the space in such tokens, for example with ▁."
        )


def warn_of_lost_spelling(model: NgramModel, form: str) -> None:
    if model.spelling:
        message = f"{form} has no place for the spelling model: there, all unknown words are <unk>."
        warnings.warn(message, DataWarning, stacklevel=3)


def warn_of_lost_tokenizer(model: NgramModel, form: str) -> None:
    if str(model.tokenizer) != str(PLAIN):
        message = (
            f"{form} cannot say how its text was prepared. When you score with it, repeat "
            f"{model.tokenizer}, and give other programs text that is prepared in that way."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
