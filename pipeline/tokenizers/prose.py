"""The `words` tokenizer: raw prose into tokens and sentences (Nugues 2006, 4.2 and 4.3).

The text is first divided at white space, into *chunks* such as `“Come,`. Only the distinct ones
go through the patterns of `lexical`. A kernel then puts their tokens in their places, and ends a
sentence where a terminal mark is followed by a chunk that can open one.
"""

import unicodedata
from typing import Literal

import numpy as np

from pipeline.tokenizers.lexical import (
    CAPITAL,
    CLOSING,
    FULL_STOP,
    LABEL,
    LOWER,
    MAY_END,
    NUMERAL,
    OPENING,
    STARTER,
    TERMINAL,
    LexicalRules,
)
from pipeline.tokenizers.whitespace import IS_SEPARATOR, LF, split_at_spaces
from pipeline.tokens.shards import LINE_END, Stream
from smoothing.numerics.arrays import EOS, Bytes, Counts, Ids
from smoothing.numerics.kernel import kernel, signed, unsigned

_ENDING, _FIRST_WORD, _LAST_KIND = range(3)  # places in the state
_NOT, _PERHAPS, _UNLESS_NUMERAL, _SURELY = range(4)  # is the sentence ending?
_UNSEEN, _SMALL, _LARGE = range(3)  # the first letter of its first word


def split_prose(
    text: bytearray,
    form: Literal["NFC", "NFKC"],
    rules: LexicalRules,
    finds_sentences: bool,
    state: Counts,
) -> Stream:
    """Overwrites the no-break spaces of `text`."""
    _blank_no_break_spaces(np.frombuffer(text, np.uint8))
    chunks, ids = split_at_spaces(text)
    listed = unicodedata.normalize(form, chunks.as_lines()).split("\n")
    lines = [chunk if chunk.isalpha() else rules.divided(chunk) for chunk in listed]
    words, parts = split_at_spaces(bytearray("\n".join(lines), "utf-8"))
    bounds = np.append(0, np.flatnonzero(parts == LINE_END) + 1)  # a line a chunk
    kinds = np.full(words.size, LOWER, np.uint8)  # of which none ends a sentence
    if finds_sentences:
        kinds[:] = list(map(rules.kind, words.strings()))
    tokens = np.empty(_room(ids, bounds), np.uint32)
    return Stream(words, tokens[: _expand(ids, parts, bounds, kinds, state, tokens)])


@kernel
def join_lines(text: Bytes, has_content: bool) -> bool:
    """Leave only the line ends of blank lines, so that a paragraph is a line."""
    for i in range(len(text)):
        if text[i] == LF:
            text[i] = ord(" ") if has_content else LF
            has_content = False
        else:
            has_content |= not IS_SEPARATOR[text[i]]
    return has_content


@kernel
def _blank_no_break_spaces(text: Bytes) -> None:
    for i in range(unsigned(1), unsigned(len(text))):
        if text[i] == 0xA0 and text[i - unsigned(1)] == 0xC2:
            text[i - unsigned(1)] = text[i] = ord(" ")


@kernel
def _room(ids: Ids, bounds: Counts) -> int:
    size = 0
    for chunk in ids:
        size += 1 if chunk == LINE_END else bounds[chunk + 1] - bounds[chunk]
    return size


@kernel
def _expand(ids: Ids, parts: Ids, bounds: Counts, kinds: Bytes, state: Counts, tokens: Ids) -> int:
    size = 0
    for chunk in ids:
        if chunk == LINE_END:
            size = _put(LINE_END, kinds, state, tokens, size)
            continue
        first, last = bounds[chunk], bounds[chunk + 1] - 1
        if state[_ENDING] and first < last and _opens(parts, first, last, kinds, state):
            size = _put(EOS, kinds, state, tokens, size)
        for i in range(first, last):
            size = _put(signed(parts[i]), kinds, state, tokens, size)
    return size


@kernel
def _opens(parts: Ids, first: int, last: int, kinds: Bytes, state: Counts) -> bool:
    """Lower case opens a sentence only after one that began so, as in a text without capitals."""
    if state[_ENDING] == _UNLESS_NUMERAL and kinds[parts[first]] & NUMERAL:
        return False
    is_sure = state[_ENDING] != _PERHAPS
    for i in range(first, last):
        kind = kinds[parts[i]] % MAY_END
        if kind != OPENING and kind != CLOSING:
            fits = kind == CAPITAL or (kind == LOWER and state[_FIRST_WORD] == _SMALL)
            return bool(kind == STARTER or (fits and is_sure))
    return bool(is_sure and kinds[parts[first]] == OPENING)


@kernel
def _put(token: int, kinds: Bytes, state: Counts, tokens: Ids, at: int) -> int:
    tokens[at] = token
    if token <= EOS or token == LINE_END:
        state[_ENDING], state[_FIRST_WORD], state[_LAST_KIND] = _NOT, _UNSEEN, 0
        return at + 1
    kind = kinds[token] % MAY_END
    if kind <= STARTER and state[_FIRST_WORD] == _UNSEEN:
        state[_FIRST_WORD] = _SMALL if kind == LOWER else _LARGE
    if kind != OPENING and kind != CLOSING:
        perhaps = _PERHAPS if kinds[token] & MAY_END else _NOT
        state[_ENDING] = _SURELY if kind == TERMINAL else perhaps
        if kinds[token] & FULL_STOP and state[_LAST_KIND] & LABEL:
            state[_ENDING] = _UNLESS_NUMERAL
    elif state[_ENDING] == _UNLESS_NUMERAL:  # as after “No.”
        state[_ENDING] = _SURELY
    state[_LAST_KIND] = kinds[token]
    return at + 1
