"""The `chars` tokenizer, for which each character is a token. The spelling model uses it too."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.tokenizers.tokenizer import Tokenizer
from pipeline.tokenizers.whitespace import SEPARATORS, WINDOW, decoded
from pipeline.tokens.shards import LINE_END, Shard, Stream, close_sentences
from pipeline.tokens.words import Lexicon, Words
from smoothing.numerics.arrays import EOS, MARKERS, Bytes, Counts, Flags, Ids
from smoothing.numerics.kernel import kernel

CHARACTERS = 0x110000 - 0x800  # in Unicode, the surrogates aside
SPACE = "▁"

_MARKER = "|".join(MARKERS).encode()
_AT_START, _AFTER_CHARACTER, _AFTER_SPACE = range(3)


def split_block(text: bytearray, tokenizer: Tokenizer, state: Counts) -> Stream:
    """White space between two characters of a sentence becomes one SPACE.

    Markers stay whole. Under the revised rules, so do those in capitals.
    """
    decoded(text)
    data = np.frombuffer(text, np.uint8)
    begins = _begins_character(data)
    any_case = tokenizer.is_revised and b"<" in text
    for marker in re.finditer(_MARKER, text.lower() if any_case else text):
        begins[marker.start() + 1 : marker.end()] = False
        data[marker.start() : marker.end()] = list(marker[0])
    lexicon = Lexicon()
    line_end, space, *blanks = lexicon.add(Words.of(["\n", SPACE, *SEPARATORS[:-1]])).tolist()
    ids = _characters(lexicon, data, np.flatnonzero(begins))
    ids[ids == line_end] = LINE_END
    spaced = np.empty(len(ids) + 1, np.uint32)
    return Stream(lexicon.words, spaced[: _mark_spaces(ids, space, blanks[-1], state, spaced)])


def last_cut(text: bytearray) -> int:
    """An offset near the end that is neither inside a marker nor before a combining character."""
    starts = [at for at in range(len(text) - 8, len(text) - 1000, -1) if text[at] & 0xC0 != 0x80]
    for at in starts:
        first = text[at : at + 4].decode(errors="replace")[0]
        combines = unicodedata.category(first) in ("Mn", "Mc", "Lm") or "\u1160" <= first < "\u1200"
        if not combines and (first == "<" or b"<" not in text[at - 4 : at]):
            return at
    return starts[0] if starts else len(text)


class Letters(NamedTuple):
    """A chunk in which each of these words is a line, and each of its characters a token."""

    words: Words

    def shards(self) -> Iterator[Shard]:
        data, offsets = self.words
        starts = np.flatnonzero(_begins_character(data))
        ids = _characters(lexicon := Lexicon(), data, starts)
        lines = np.insert(ids, np.searchsorted(starts, offsets[1:]), LINE_END)
        yield close_sentences(Stream(lexicon.words, lines), keep_blank_lines=True)


def _begins_character(data: Bytes) -> Flags:
    begins: Flags = data & 0xC0 != 0x80  # in UTF-8, 10xxxxxx continues a character
    return begins


def _characters(lexicon: Lexicon, data: Bytes, starts: Counts) -> Ids:
    bounds = np.append(starts, len(data))
    windows = (bounds[at : at + WINDOW + 1] for at in range(0, max(len(starts), 1), WINDOW))
    return np.concatenate([lexicon.add(Words(data, window)) for window in windows])


@kernel
def _mark_spaces(ids: Ids, space: int, last_blank: int, state: Counts, spaced: Ids) -> int:
    """Copy `ids` to `spaced`, with one `space` for each run of white space within a sentence.

    The ids after `space`, up to `last_blank`, are white space. Returns the number of ids written.
    """
    size, place = 0, state[0]
    for token in ids:
        if space < token <= last_blank:
            place = _AFTER_SPACE if place != _AT_START else _AT_START
            continue
        is_boundary = token <= EOS or token == LINE_END
        if place == _AFTER_SPACE and not is_boundary:
            spaced[size] = space
            size += 1
        spaced[size] = token
        size += 1
        place = _AT_START if is_boundary else _AFTER_CHARACTER
    state[0] = place
    return size
