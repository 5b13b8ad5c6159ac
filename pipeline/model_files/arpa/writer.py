"""Writing a stored model as ARPA. Tasks format and compress its parts; one writer appends them."""

import json
import warnings
from functools import cached_property
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pipeline.model_files.arpa.layout import TOKENIZER_COMMENT, implied_tokenizer
from pipeline.model_files.arpa.lines import format_lines, padded
from pipeline.models.checks import verify_trie
from pipeline.models.store import ModelStore
from pipeline.running.runner import Runner
from pipeline.storage.compression import COMPRESSORS
from pipeline.tokenizers.whitespace import IS_SEPARATOR
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, Error

NGRAMS_PER_TASK = 1 << 15  # whose text is still in the cache when it is written


def not_expressible(method: str) -> Error:
    return Error(
        f"ARPA cannot express {method}: what an unseen pair gets depends on both words, and is "
        "no backoff weight.\nKeep the model as Zarr, or use a method such as kneser-ney."
    )


class _Part(NamedTuple):
    heading: str
    order: int = 0
    ngrams: range = range(0)


class _Formatter:
    def __init__(self, store: ModelStore, suffix: str) -> None:
        self.store, self.suffix = store, suffix

    def __reduce__(self) -> tuple[Any, ...]:
        return _Formatter, (self.store, self.suffix)

    @cached_property
    def words(self) -> tuple[Words, int]:
        return padded(self.store.words), self.store.words.longest

    def __call__(self, part: _Part) -> list[Any]:
        texts: list[Any] = []
        if part.heading:
            self.store.release_pages()  # of the orders that are done
            texts.append(part.heading.encode())
        if part.ngrams:
            is_top = part.order == self.store.order
            texts += format_lines(self.store.trie, *self.words, part.order, part.ngrams, is_top)
        compress = COMPRESSORS.get(self.suffix)
        return [compress(b"".join(texts))] if compress else texts


def write_arpa(store: ModelStore, sink: BinaryIO, suffix: str, runner: Runner) -> None:
    """`suffix` chooses the compression, if it is one of COMPRESSORS."""
    if store.unseen:
        raise not_expressible(store.manifest["method"])
    if store.spelling:
        message = "ARPA has no place for the spelling model: there, all unknown words are <unk>."
        warnings.warn(message, DataWarning, stacklevel=2)
    require_plain_words(store.words, "ARPA", "the model as Zarr")
    if _has_word(store.words, b"<UNK>"):
        message = "the model has a word <UNK> beside <unk>, and KenLM will take the two for one."
        warnings.warn(message, DataWarning, stacklevel=2)
    verify_trie(store)
    parts = _plan_parts(store.manifest["ngrams"], _comment(store))
    with runner.progress.stage("Writing ARPA", len(parts)) as advance:
        for texts in runner.stream(_Formatter(store, suffix), parts):
            sink.writelines(texts)
            advance()


def _has_word(words: Words, word: bytes) -> bool:
    starts = words.offsets[:-1][np.diff(words.offsets) == len(word)]
    for place, byte in enumerate(word):
        starts = starts[words.data[starts + place] == byte]
    return bool(len(starts))


def _comment(store: ModelStore) -> str:
    """Names the tokenizer, unless a reader would arrive at it anyway."""
    if (record := store.tokenizer.record) == implied_tokenizer(store.words).record:
        return ""
    return f"{TOKENIZER_COMMENT}{json.dumps(record)}\n"


def _plan_parts(ngrams: list[int], comment: str) -> list[_Part]:
    header = "".join(f"ngram {order}={size}\n" for order, size in enumerate(ngrams, 1))
    parts = [_Part(f"{comment}\\data\\\n{header}")]
    for order, (size, end) in enumerate(zip(ngrams, accumulate(ngrams), strict=True), 1):
        parts.append(_Part(f"\n\\{order}-grams:\n"))
        starts = range(end - size, end, NGRAMS_PER_TASK)
        parts += (_Part("", order, range(at, min(at + NGRAMS_PER_TASK, end))) for at in starts)
    return [*parts, _Part("\n\\end\\\n")]


def require_plain_words(words: Words, form: str, remedy: str) -> None:
    separators = np.flatnonzero(IS_SEPARATOR[words.data])
    if len(separators):
        word = words.word(int(np.searchsorted(words.offsets, separators[0], side="right")) - 1)
        raise Error(
            f"{form} cannot express the token {word[:80]!r}, since it divides words at white space."
            f"\nKeep {remedy}, or replace the space in such tokens, for example with ▁."
        )
