"""Warnings for a result that is probably not what was meant, where the cause can be seen."""

import re
import unicodedata
import warnings
from collections.abc import Callable

import numpy as np

from pipeline.text.shards import Shard
from pipeline.text.tokenizer import Tokenizer
from pipeline.text.words import Lexicon, Words
from smoothing.arrays import EOS, UNK
from smoothing.errors import DataWarning
from smoothing.ngrams import count_by

HIGH_OOV_RATE = 0.05
_SAMPLED_TOKENS = 100_000
_SAMPLED_WORDS = 2000
_FEWEST_CASES = 3
_LONG_SENTENCE = 300
_PUNCTUATED = re.compile(r"[^\W\d_]{3}[,.;:?!]+[\"”’')]*$").search
_OUTER_MARKS = "\"“”‘’'()[],.;:?!"


def warn_of_wrong_tokenizer(shard: Shard, tokenizer: Tokenizer, name: str) -> None:
    tokens = shard.tokens[:_SAMPLED_TOKENS]
    sentences = np.count_nonzero(tokens == EOS)
    if tokenizer.finds_sentences and len(tokens) > _LONG_SENTENCE * (sentences + 3):
        _warn(
            f"{name} has few sentence ends, and --tokenizer words joins the lines of a paragraph. "
            "If each line is a sentence, give --sentence-per-line."
        )
    if tokenizer.name != "whitespace":
        return
    ids, counts = (part[:_SAMPLED_WORDS] for part in np.unique(tokens, return_counts=True))
    words = dict(
        zip(shard.words.take(ids.astype(np.int64)).strings(), counts.tolist(), strict=True)
    )
    attached = {word: count for word, count in words.items() if _PUNCTUATED(word)}
    apart = sum(words.get(mark, 0) for mark in ",.;:?!")
    if len(attached) >= _FEWEST_CASES and sum(attached.values()) > max(0.015 * counts.sum(), apart):
        example = max(attached, key=attached.__getitem__)
        _warn(
            f"{name} looks like raw prose: punctuation clings to its words, so {example[:40]!r} "
            "counts as a word of its own. To split it off, train with --tokenizer words."
        )


_CAUSES: dict[str, Callable[[str], str]] = {
    "in another Unicode form. Give --normalize nfc": lambda w: unicodedata.normalize("NFC", w),
    "in another Unicode form. Give --normalize nfkc": lambda w: unicodedata.normalize("NFKC", w),
    "in Unicode's decomposed form. Train with --normalize nfc": (
        lambda w: unicodedata.normalize("NFD", w)
    ),
    "in lower case. Give --lowercase": str.lower,
    "in capitals. Train with --lowercase, or put the text in capitals": str.upper,
    "without their punctuation. Give --tokenizer words": lambda w: w.strip(_OUTER_MARKS) or w,
    "in lower case and without punctuation. Give --tokenizer words --lowercase": (
        lambda w: w.strip(_OUTER_MARKS).lower() or w
    ),
}


def warn_of_unknown_words(shard: Shard, lexicon: Lexicon, name: str) -> None:
    tokens = shard.tokens[:_SAMPLED_TOKENS]
    counts = count_by(tokens, shard.words.size)
    unknown = np.flatnonzero((lexicon.find(shard.words) == UNK) & (counts > 0))
    unknown = unknown[unknown != UNK]
    if (oov := counts[unknown].sum()) < max(HIGH_OOV_RATE * len(tokens), _FEWEST_CASES):
        return
    words = shard.words.take(unknown).strings()
    shares = {
        cause: counts[unknown][lexicon.find(Words.of(map(change, words))) > UNK].sum() / oov
        for cause, change in _CAUSES.items()
    }
    cause = next(cause for cause in shares if shares[cause] >= 0.9 * max(shares.values()))
    if shares[cause] >= 0.4:
        _warn(
            f"{oov / len(tokens):.0%} of the first tokens of {name} are unknown to the model, "
            f"which knows {shares[cause]:.0%} of those {cause}."
        )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
