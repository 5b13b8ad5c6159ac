"""Transcripts with an id on each line: first, as Kaldi has it, or last, as Sphinx and sclite do."""

import re
from typing import Any

import numpy as np

from pipeline.tokenizers.tokenizer import Splitter, Tokenizer
from pipeline.tokenizers.whitespace import IS_SEPARATOR, LF
from pipeline.tokens.shards import Stream
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import Bytes
from smoothing.numerics.kernel import kernel

_WITH_SCORE = re.compile(r"\(\S+ -?[0-9]+\)").fullmatch  # as Sphinx ends a hypothesis: (utt1 -2345)


class SplitterWithoutIds(Splitter):
    """Takes each line's id off before it tokenizes. A block holds whole lines."""

    strips_lines = True  # spaces stand where the id stood

    def __init__(self, tokenizer: Tokenizer, place: str) -> None:
        super().__init__(tokenizer)
        self._is_last = place == "last"
        self.ids = Words.of([])  # of the latest block; a blank line has an empty one

    def __call__(self, text: bytearray, ends: Any = ()) -> Stream:
        data = np.frombuffer(text, np.uint8)
        self.ids = Words(np.empty_like(data), np.zeros(text.count(b"\n") + 1, np.int64))
        _take_ids(data, self._is_last, self.ids)
        self.ids = self.ids.first(self.ids.size)
        return super().__call__(text, ends)


def without_id(tokens: list[str], place: str) -> list[str]:
    if place == "first":
        return tokens[1:]
    return tokens[: -2 if _WITH_SCORE(" ".join(tokens[-2:])) else -1]


@kernel
def _take_ids(text: Bytes, is_last: bool, ids: Words) -> None:
    """Move each line's id into `ids`, and leave spaces where it stood."""
    line = size = start = 0
    for end in range(len(text)):
        if text[end] != LF:
            continue
        at, step = (end - 1, -1) if is_last else (start, 1)
        while start <= at < end and IS_SEPARATOR[text[at]]:
            at += step
        edge = at
        while start <= at < end and not IS_SEPARATOR[text[at]]:
            at += step
        if is_last and at < edge:
            at = _before_name(text, start, at, edge)
        for i in range(at + 1, edge + 1) if is_last else range(edge, at):
            ids.data[size], text[i] = text[i], ord(" ")
            size += 1
        line, start = line + 1, end + 1
        ids.offsets[line] = size


@kernel
def _before_name(text: Bytes, start: int, at: int, last: int) -> int:
    """Extend an id over both tokens of an ending such as (utt1 -2345).

    `at` is the offset before the line's last token. Returns the offset before the whole id.
    """
    digits = at + 1 + (text[at + 1] == ord("-"))
    if at <= start or text[last] != ord(")") or digits >= last:
        return at
    for i in range(digits, last):
        if not ord("0") <= text[i] <= ord("9"):
            return at
    first = at - 1
    while first >= start and not IS_SEPARATOR[text[first]]:
        first -= 1
    return first if text[first + 1] == ord("(") else at
