"""Parsing the lines of one order: a probability, that many words, and perhaps a backoff weight.

Any white space divides the fields, so only a field's position tells a word from a weight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.tokenizers.whitespace import IS_SEPARATOR, LF
from smoothing.numerics.arrays import Bytes, Counts, Singles
from smoothing.numerics.kernel import kernel, signed, unsigned

_MINUS, _PLUS, _POINT, _ZERO, _EXPONENT = b"-+.0e"
_INFINITY = np.frombuffer(b"infinity", np.uint8)
_POWERS = 10.0 ** np.arange(301)
_SMALL_LETTER = 0x20


@dataclass
class BadEntry(Exception):
    offset: int  # somewhere in its line


class Entries(NamedTuple):
    starts: Counts  # of the words, entry by entry
    ends: Counts
    probability: Singles
    backoff: Singles  # 0 where none is given


def parse_entries(text: bytearray, order: int) -> Entries:
    """Parse whole lines, skipping the blank ones. `text` must end in a line feed."""
    most = (
        min(_count_lines(data := np.frombuffer(text, np.uint8)), len(text) // (2 * order + 2)) + 1
    )
    starts, ends = np.empty((2, most * order), np.int64)
    probability, backoff = np.zeros((2, most), np.float32)
    out = Entries(starts, ends, probability, backoff)
    size, stop = _parse(data, order, out)
    if stop < len(text):
        raise BadEntry(stop)
    return Entries(starts[: size * order], ends[: size * order], probability[:size], backoff[:size])


@kernel
def _count_lines(text: Bytes) -> int:
    """Unlike `bytearray.count`, this releases the GIL."""
    lines = 0
    for at in range(len(text)):
        lines += text[at] == LF
    return lines


@kernel
def _parse(text: Bytes, order: int, out: Entries) -> tuple[int, int]:
    """Return the number of entries, and the offset at which parsing stopped."""
    size = field = at = 0
    while at < len(text):
        start = at
        while not IS_SEPARATOR[text[unsigned(at)]]:
            at += 1
        if at > start:
            if 0 < field <= order:
                place = size * order + field - 1
                out.starts[place], out.ends[place] = start, at
            else:
                number = np.float32(_number(text, start, at))
                if field > order + 1 or not number < np.inf:  # NaN fails too
                    return size, start
                (out.backoff if field else out.probability)[size] = number
            field += 1
        if field and text[unsigned(at)] == LF:
            if field <= order:
                return size, at
            size, field = size + 1, 0
        at += 1
    return size, at


@kernel
def _number(text: Bytes, at: int, stop: int) -> float:
    """Read a decimal number or an infinity as C's strtod does. Anything else gives NaN."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += 1 if text[at] == _MINUS or text[at] == _PLUS else 0
    if _is_infinity(text, at, stop):
        return sign * np.inf
    value, power, digits, in_fraction = 0.0, 0, 0, False
    while at < stop and text[at] | _SMALL_LETTER != _EXPONENT:
        digit = signed(text[at]) - _ZERO
        if text[at] == _POINT and not in_fraction:
            in_fraction = True
        elif not 0 <= digit <= 9:
            return np.nan
        else:
            fits = value < 1e18  # later digits say nothing that a double could hold
            value = value * 10 + digit if fits else value
            power += (0 if fits else 1) - (1 if in_fraction else 0)
            digits += 1
        at += 1
    exponent = _integer(text, at + 1, stop) if at < stop else 0.0
    if not digits or np.isnan(exponent):
        return np.nan
    scale = _POWERS[int(min(abs(power + exponent), len(_POWERS) - 1))]
    return float(sign * (value / scale if power + exponent < 0 else value * scale))


@kernel
def _integer(text: Bytes, at: int, stop: int) -> float:
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += 1 if text[at] == _MINUS or text[at] == _PLUS else 0
    value = 0.0 if at < stop else np.nan
    for i in range(at, stop):
        digit = signed(text[i]) - _ZERO
        value = value * 10 + digit if 0 <= digit <= 9 else np.nan
    return sign * value


@kernel
def _is_infinity(text: Bytes, at: int, stop: int) -> bool:
    same = 0
    while same < min(stop - at, 8) and text[at + same] | _SMALL_LETTER == _INFINITY[same]:
        same += 1
    return same == stop - at and (same == 3 or same == 8)
