"""The next word (Nugues 2006, Table 4.1): the likeliest ones, a given one's rank, or a sample."""

import warnings
from typing import Any, Unpack

import numpy as np

from pipeline.models.interface import NgramModel, State
from pipeline.readers.sentences import Sentence, token_list
from pipeline.tokenizers.characters import SPACE
from pipeline.tokenizers.tokenizer import Tokenizer
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, UsageError
from smoothing.numerics.arrays import BOS, EOS, UNK, Counts, Floats
from tallygram.applications.arguments import not_negative, whole_number
from tallygram.model import Model, model_with_options
from tallygram.settings.options import ModelOptions, StrPath, checked
from tallygram.settings.signatures import with_options

START = "<s>"


@with_options
def predict(
    model: Model | StrPath,
    text: Sentence = "",
    *,
    top: int = 10,
    complete: bool = False,
    **options: Unpack[ModelOptions],
) -> list[dict[str, Any]]:
    """Predict the next word.

    Args:
        model: A `Model`, or the path of one.
        text: The beginning of a sentence, as a string or a list of tokens.
        top: How many words to return.
        complete: Take the last token of `text` as the first letters of the word that is wanted.

    Returns:
        Each `word` with its `probability`, likeliest first.

    Examples:
        >>> [row["word"] for row in tallygram.predict(model, "the cat", top=2)]
        ['sat', 'saw']
    """
    loaded, top = model_with_options(model, options), whole_number("--top", top)
    tokens = _tokens((scorer := loaded.scorer).tokenizer, text)
    if complete and scorer.tokenizer.entry.by_character:
        raise UsageError("a model of characters predicts the next one, and needs no --complete.")
    is_open = complete and bool(tokens) and not (isinstance(text, str) and text[-1].isspace())
    prefix = scorer.tokenizer.fold(tokens.pop()) if is_open else ""
    log10 = _next_words(loaded.model, scorer.state([START, *tokens]))
    matching = _beginning_with(scorer.words, prefix) if prefix else None
    rows = [
        {"word": scorer.words.word(i), "probability": float(10 ** log10[i])}
        for i in _top(log10, matching, top)
    ]
    if not rows:
        message = f"the model has no word that could follow and begins with {prefix!r}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return rows


@with_options
def rank_words(
    model: Model | StrPath, text: Sentence, *, top: int = 10, **options: Unpack[ModelOptions]
) -> list[dict[str, Any]]:
    """Rank each word of a sentence among all the words that could have come next.

    Args:
        model: A `Model`, or the path of one.
        text: The sentence, as a string or a list of tokens.
        top: How many likelier words to list for each word, at most.

    Returns:
        Each `word` with its `rank`, its `probability` and the `likelier` words. The rank of a word
        that the model does not know is None.

    Examples:
        >>> [(row["word"], row["rank"]) for row in tallygram.rank_words(model, "the cat saw")]
        [('the', 1), ('cat', 1), ('saw', 2)]
    """
    loaded, top = model_with_options(model, options), whole_number("--top", top)
    scorer, rows = loaded.scorer, []
    state = start = scorer.state([START])
    for word in _tokens(scorer.tokenizer, text):
        if (own := scorer.word_id(word)) == BOS:
            state = start
            continue
        log10 = _next_words(loaded.model, state)
        likelier = np.flatnonzero(log10 > log10[own])
        probability, state = scorer.step(state, word)
        rows.append(
            {
                "word": word,
                "rank": None if own == UNK else len(likelier) + 1,
                "probability": probability,
                "likelier": list(map(scorer.words.word, _top(log10, likelier, top))),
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
    **options: Unpack[ModelOptions],
) -> list[str]:
    """Draw random sentences from a model. `<unk>` is never drawn.

    Args:
        model: A `Model`, or the path of one.
        prompt: The words with which each sentence begins.
        count: How many sentences to draw.
        seed: The same seed gives the same sentences.
        temperature: Words are drawn in proportion to p^(1/temperature). 0 takes the likeliest.
        top_k: Draw each word from only this many of the likeliest.
        max_tokens: The most tokens to add to the prompt.

    Returns:
        The sentences, each with its prompt.

    Examples:
        >>> tallygram.generate(model, "the cat", count=2, top_k=2)
        ['the cat saw the cat sat on', 'the cat saw the cat saw the cat saw the dog']
    """
    loaded = model_with_options(model, options)
    random = np.random.default_rng(checked("seed", seed))
    temperature = not_negative("--temperature", temperature)
    max_tokens = whole_number("--max-tokens", max_tokens)
    top_k = 1 if not temperature else None if top_k is None else whole_number("--top-k", top_k)
    scorer, sentences = loaded.scorer, []
    for _ in range(whole_number("--count", count)):
        tokens = _tokens(scorer.tokenizer, prompt)
        for _ in range(max_tokens):
            log10 = _next_words(loaded.model, scorer.state([START, *tokens][-loaded.model.order :]))
            if (word := _draw(log10, temperature or 1, top_k, random)) == EOS:
                break
            tokens.append(scorer.words.word(word))
        if scorer.tokenizer.entry.by_character:
            sentences.append("".join(tokens).replace(SPACE, " "))
        elif (file := scorer.tokenizer.file) and file.content:
            sentences.append(scorer.tokenizer.encoder.text(tokens))
        else:
            sentences.append(" ".join(tokens))
    return sentences


def _tokens(tokenizer: Tokenizer, text: Sentence) -> list[str]:
    if not isinstance(text, str):
        return token_list(text)
    tokens = tokenizer.tokens(text)
    return tokens + [SPACE] * (tokenizer.entry.by_character and bool(tokens) and text[-1].isspace())


def _next_words(model: NgramModel, state: State) -> Floats:
    """Return log10 p by word id, but rule out <s> and <unk>, which nobody wants to be offered."""
    log10 = model.score_vocabulary(state)
    log10[[BOS, UNK]] = -np.inf
    return log10


def _beginning_with(words: Words, prefix: str) -> Counts:
    data, offsets = words
    wanted = prefix.encode(errors="replace")
    ids = np.flatnonzero(data[offsets[:-1]] == wanted[0])
    ids = ids[offsets[ids + 1] - offsets[ids] >= len(wanted)]
    for place, byte in enumerate(wanted):
        ids = ids[data[offsets[ids] + place] == byte]
    return ids


def _top(log10: Floats, ids: Counts | None, top: int) -> Counts:
    """Return the best of these words, or of all if `ids` is None. Ties go to the lower id."""
    scores = log10 if ids is None else log10[ids]
    # The commonest words come first, and the best of them set a bar that few others pass.
    early = np.sort(scores[: 100 * top])[-top:]
    best = np.flatnonzero(scores >= max(early.min(initial=np.inf), np.finfo(float).min))
    best = best[np.argsort(-scores[best], kind="stable")[:top]]
    return best if ids is None else ids[best]


def _draw(log10: Floats, temperature: float, top_k: int | None, random: np.random.Generator) -> int:
    ids = np.arange(len(log10))
    if log10.max() == -np.inf:  # only <unk> could follow
        return EOS
    if top_k:
        log10 = log10[ids := _top(log10, None, top_k)]
    with np.errstate(over="ignore"):
        mass = np.exp((log10 - log10.max()) / temperature * np.log(10)).cumsum()
    return int(ids[np.searchsorted(mass, random.random() * mass[-1], side="right")])
