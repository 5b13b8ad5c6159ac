"""The `whitespace` tokenizer: a line is a sentence, and ASCII space, tab, CR and NUL divide it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.text.shards import Shard, close_sentences
from pipeline.text.words import MAX_TOKEN_BYTES, Lexicon, Words
from smoothing.arrays import Bytes, Counts
from smoothing.errors import Error
from smoothing.kernel import kernel, signed, unsigned

SEPARATORS = " \t\r\0\n"
TOKENIZER = {"name": "whitespace"}  # as the stores record it
split_tokens = re.compile(f"[^{SEPARATORS}]+").findall

_IS_SEPARATOR = np.array([chr(byte) in SEPARATORS for byte in range(256)], np.uint8)
_LF = ord("\n")
_WINDOW = 1 << 17  # bytes at a time, so that the spans stay in the cache


@dataclass
class BadText(Exception):
    """Raised with a place in the bytes, for the caller to turn into a file and a line."""

    offset: int
    too_long: bool  # a token is; otherwise a byte is not UTF-8


def check_tokenizer(recorded: Any, path: object) -> None:
    if recorded != TOKENIZER:
        raise Error(f"{path} uses a tokenizer that this release lacks. Upgrade tallygram.")


def tokenize(text: bytearray, keep_blank_lines: bool) -> Shard:
    """`text` is whole lines, each ending in LF."""
    data = np.frombuffer(text, np.uint8)
    lexicon, ids, size = Lexicon(), np.empty(len(data), np.uint32), 0
    cuts = np.empty(_WINDOW + 1, np.int64)
    starts, ends = np.empty((2, _WINDOW + 2), np.int64)
    token_start = 0
    for first in range(0, len(data), _WINDOW):
        last = min(first + _WINDOW, len(data))
        spans, token_start = _find_spans(data, first, last, token_start, cuts, starts, ends)
        if spans and ends[0] - starts[0] > MAX_TOKEN_BYTES:  # only the first can outgrow the window
            raise BadText(int(starts[0]), too_long=True)
        ids[size : size + spans] = lexicon.add_spans(data, starts[:spans], ends[:spans])
        size += spans
    if not _is_utf8(lexicon.words):
        try:
            text.decode()
        except UnicodeDecodeError as error:
            raise BadText(error.start, too_long=False) from None
    return close_sentences(lexicon.words, ids[:size], keep_blank_lines)


def _is_utf8(words: Words) -> bool:
    """Checking the distinct words is checking the text, and far less work."""
    try:
        words.data.tobytes().decode()
    except UnicodeDecodeError:
        return False
    continues_a_character = (words.data[words.offsets[:-1]] & 0xC0) == 0x80
    return not continues_a_character.any()


@kernel
def _find_spans(
    data: Bytes, first: int, last: int, start: int, cuts: Counts, starts: Counts, ends: Counts
) -> tuple[int, int]:
    """The tokens that end in data[first:last], with an empty span for each line end.

    Each loop always writes and sometimes advances, since a branch here would be unpredictable.
    """
    found = unsigned(0)
    for i in range(unsigned(first), unsigned(last)):
        cuts[found] = i
        found += unsigned(_IS_SEPARATOR[data[i]])
    spans = unsigned(0)
    for k in range(found):
        cut = cuts[k]
        starts[spans], ends[spans] = start, cut
        spans += unsigned(cut > start)
        starts[spans] = ends[spans] = cut
        spans += unsigned(data[unsigned(cut)] == _LF)
        start = cut + 1
    return signed(spans), start
