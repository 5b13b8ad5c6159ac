"""The next word (Nugues 2006, Table 4.1): the likeliest ones, a given one's rank, or a sample."""

import warnings
from typing import Any, Unpack

import numpy as np

from pipeline.readers.sentences import Sentence
from pipeline.tokenizers.characters import SPACE
from smoothing.errors import DataWarning, UsageError
from smoothing.numerics.arrays import BOS, EOS, UNK, Counts, Floats
from tallygram.applications.arguments import not_negative, whole
from tallygram.model import Model, as_model
from tallygram.settings.options import LoadOptions, StrPath, checked
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options

START = "<s>"


@with_options
def predict(
    model: Model | StrPath,
    text: Sentence = "",
    *,
    top: int = 10,
    complete: bool = False,
    **options: Unpack[LoadOptions],
) -> list[dict[str, Any]]:
    """The likeliest words after `text`, which begins a sentence: each a `word` and `probability`.

    With `complete`, the last token is only the beginning of the word that is wanted.
    """
    model, top = as_model(model, resolve_settings(options, LoadOptions)), whole("--top", top)
    tokens = _tokens(model, text)
    if complete and _spells(model):
        raise UsageError("a model of characters predicts the next one, and needs no --complete.")
    is_open = complete and bool(tokens) and not (isinstance(text, str) and text[-1].isspace())
    prefix = model._store.tokenizer.fold(tokens.pop()) if is_open else ""
    fitting = _beginning_with(model, prefix) if prefix else None
    rows = _likeliest(model, _next(model, tokens), fitting, top)
    if not rows:
        message = f"the model has no word that could follow and begins with {prefix!r}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return rows


@with_options
def rank_words(
    model: Model | StrPath, text: Sentence, *, top: int = 10, **options: Unpack[LoadOptions]
) -> list[dict[str, Any]]:
    """For each word of a sentence: its `rank` among all that could stand there, its `probability`,
    and up to `top` `likelier` words. A word that the model does not know has no rank.
    """
    model, top = as_model(model, resolve_settings(options, LoadOptions)), whole("--top", top)
    tokens, rows = _tokens(model, text), []
    for place, word in enumerate(tokens):
        if (own := model._id(word)) == BOS:
            continue
        log10 = _next(model, tokens[:place])
        likelier = np.flatnonzero(log10 > log10[own])
        rows.append(
            {
                "word": word,
                "rank": None if own == UNK else len(likelier) + 1,
                "probability": model.probability(word, [START, *tokens[:place]]),
                "likelier": [row["word"] for row in _likeliest(model, log10, likelier, top)],
            }
        )
    return rows


@with_options
def generate(
    model: Model | StrPath,
    prompt: Sentence = "",
    *,
    count: int = 1,
    seed: int = 0,
    temperature: float = 1.0,
    top_k: int | None = None,
    max_tokens: int = 200,
    **options: Unpack[LoadOptions],
) -> list[str]:
    """So many random sentences that begin with `prompt`. The same seed gives the same ones.

    Each word is drawn in proportion to p^(1/temperature), from the `top_k` likeliest if that is
    given. Temperature 0 takes the likeliest. <unk> is never drawn.
    """
    model = as_model(model, resolve_settings(options, LoadOptions))
    random = np.random.default_rng(checked("seed", seed))
    temperature = not_negative("--temperature", temperature)
    max_tokens = whole("--max-tokens", max_tokens)
    top_k = 1 if not temperature else None if top_k is None else whole("--top-k", top_k)
    words, sentences = model._store.words, []
    for _ in range(whole("--count", count)):
        tokens = _tokens(model, prompt)
        for _ in range(max_tokens):
            if (word := _draw(_next(model, tokens), temperature or 1, top_k, random)) == EOS:
                break
            tokens.append(words.word(word))
        sentences.append(
            "".join(tokens).replace(SPACE, " ") if _spells(model) else " ".join(tokens)
        )
    return sentences


def _spells(model: Model) -> bool:
    return model._store.tokenizer.entry.by_character


def _tokens(model: Model, text: Sentence) -> list[str]:
    if not isinstance(text, str):
        return list(text)
    tokens = model.tokenize(text)
    return tokens + [SPACE] * (_spells(model) and bool(tokens) and text[-1].isspace())


def _next(model: Model, tokens: list[str]) -> Floats:
    """log10 p by word id, without <s> and <unk>, which nobody wants to be offered."""
    log10 = model._store.score_vocabulary(model._state([START, *tokens][-model.order :]))
    log10[[BOS, UNK]] = -np.inf
    return log10


def _beginning_with(model: Model, prefix: str) -> Counts:
    data, offsets = model._store.words
    wanted = prefix.encode(errors="replace")
    ids = np.flatnonzero(data[offsets[:-1]] == wanted[0])
    ids = ids[offsets[ids + 1] - offsets[ids] >= len(wanted)]
    for place, byte in enumerate(wanted):
        ids = ids[data[offsets[ids] + place] == byte]
    return ids


def _top(log10: Floats, ids: Counts | None, top: int) -> Counts:
    """Of these words, or of all. Best first, ties by id."""
    scores = log10 if ids is None else log10[ids]
    # The commonest words come first, and the best of them set a bar that few others pass.
    early = np.sort(scores[: 100 * top])[-top:]
    best = np.flatnonzero(scores >= max(early.min(initial=np.inf), np.finfo(float).min))
    best = best[np.argsort(-scores[best], kind="stable")[:top]]
    return best if ids is None else ids[best]


def _likeliest(model: Model, log10: Floats, ids: Counts | None, top: int) -> list[dict[str, Any]]:
    word = model._store.words.word
    return [{"word": word(i), "probability": float(10 ** log10[i])} for i in _top(log10, ids, top)]


def _draw(log10: Floats, temperature: float, top_k: int | None, random: np.random.Generator) -> int:
    ids = np.arange(len(log10))
    if log10.max() == -np.inf:  # only <unk> could follow
        return EOS
    if top_k:
        log10 = log10[ids := _top(log10, None, top_k)]
    with np.errstate(over="ignore"):
        mass = np.exp((log10 - log10.max()) / temperature * np.log(10)).cumsum()
    return int(ids[np.searchsorted(mass, random.random() * mass[-1], side="right")])
