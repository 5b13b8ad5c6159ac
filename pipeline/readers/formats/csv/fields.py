"""The syntax of CSV and TSV: where fields and rows end, and what quotes mean.

A quote opens a field only at its start, or after spaces there. Anywhere else it is text.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipeline.tokenizers.whitespace import LF, WINDOW
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import Bytes, Counts
from smoothing.numerics.kernel import kernel, signed, unsigned

NO_SEPARATOR = 0xFF  # of a table with one column; UTF-8 never has this byte
_QUOTE, _SPACE, _CR, _BACKSLASH = b'" \r\\'


class Quoting(IntEnum):
    """Each has the value of the byte that stands before a quote within a quoted field."""

    DOUBLED = _QUOTE  # as RFC 4180, spreadsheets and pandas have it
    BACKSLASH = _BACKSLASH  # as Spark and MySQL have it
    NONE = 0  # all quotes are text, as in most TSV


class Fields(NamedTuple):
    """The fields of some rows, without their quotes."""

    values: Words
    rows: Counts  # row i has the values from rows[i] up to rows[i + 1]
    starts: Counts  # and begins at starts[i] in the text

    def row(self, i: int) -> list[str]:
        return list(map(self.values.word, range(self.rows[i], self.rows[i + 1])))


def split_fields(text: bytearray, separator: int, quoting: Quoting) -> Fields:
    """Overwrites `text`, which begins with a row and ends in LF."""
    data = np.frombuffer(text, np.uint8)
    lines = _count(data, LF)
    offsets = np.zeros(lines + _count(data, separator) + 1, np.int64)
    rows, starts = np.zeros((2, lines + 1), np.int64)
    size = _split(data, separator, int(quoting), offsets, rows, starts) + 1
    return Fields(Words(data, offsets[: rows[size - 1] + 1]), rows[:size], starts[:size])


@kernel
def _split(
    text: Bytes, separator: int, escape: int, offsets: Counts, rows: Counts, starts: Counts
) -> int:
    """Move the values together at the front of the text. Returns the number of rows."""
    at = size = unsigned(0)
    one, fields, count = unsigned(1), 0, 0
    while at < len(text):
        first = at
        while text[first] == _SPACE:
            first += one
        is_quoted = escape != 0 and text[first] == _QUOTE
        if is_quoted:
            at, size = _copy_quoted(text, first + one, size, escape)
        unquoted = size
        while (text[at] != separator) & (text[at] != LF):
            text[size] = text[at]
            at, size = at + one, size + one
        ends_row = text[at] == LF
        if is_quoted:
            size = unquoted
        while ends_row and size > unquoted and text[size - one] == _CR:
            size -= one
        at, fields = at + one, fields + 1
        offsets[fields] = size
        if ends_row:
            count += 1
            rows[count], starts[count] = fields, signed(at)
    return count


@kernel
def _copy_quoted(text: Bytes, at: int, size: int, escape: int) -> tuple[int, int]:
    """Copy a field up to its closing quote, or if it has none, up to the last LF."""
    one = unsigned(1)
    while at + one < len(text):
        byte = text[at]
        if (byte == escape) | (byte == _QUOTE):
            following = text[at + one]
            if byte == escape and (following == _QUOTE) | (following == escape):
                at, byte = at + one, following
            elif byte == _QUOTE:
                break
        text[size] = byte
        at, size = at + one, size + one
    return at, size


def joined_as_lines(values: Words, chosen: Counts) -> tuple[bytearray, Counts]:
    """The chosen values with one line end after each, and the offset at which each ends."""
    starts, stops = values.offsets[chosen], values.offsets[chosen + 1]
    text, ends = bytearray(int((stops - starts).sum()) + len(chosen)), np.empty_like(starts)
    del text[_join(values.data, starts, stops, np.frombuffer(text, np.uint8), ends) :]
    return text, ends


@kernel
def _join(data: Bytes, starts: Counts, stops: Counts, text: Bytes, ends: Counts) -> int:
    size = 0
    for i in range(len(starts)):
        stop = stops[i]
        while stop > starts[i] and (data[stop - 1] == LF) | (data[stop - 1] == _CR):
            stop -= 1
        value, room = data[starts[i] : stop], text[size:]
        for k in range(len(value)):
            room[k] = value[k]
        room[len(value)] = LF
        ends[i] = size = size + len(value) + 1
    return size


class Quotes(NamedTuple):
    """What the quotes of some whole lines do, if they are read as quoting."""

    first_row: int  # the offset of the first row that begins in these lines, or -1
    open_at: int  # where the field begins that is still open at their end, or -1
    stray_at: int  # the first closing quote with more of its field after it, or -1
    quoted: int  # the number of quoted fields
    escaped: int  # quotes within those
    breaks: int  # line breaks within those
    bare: int  # quotes in the other fields
    uneven: int  # 1 if a line that a quoted line break touches could not be a row by itself


def scan_quotes(
    text: bytearray, separator: int, quoting: Quoting, width: int
) -> tuple[Quotes, Quotes]:
    """Scan twice: as if the text began with a row, and as if it began within a quoted field."""
    data = np.frombuffer(text, np.uint8)
    windows = ((at, data[at : at + WINDOW]) for at in range(0, len(data), WINDOW))
    marks = np.concatenate([at + np.flatnonzero((w == _QUOTE) | (w == LF)) for at, w in windows])
    outside, inside = (
        Quotes(*_scan(data, marks, separator, int(quoting), width, state)) for state in (-1, 0)
    )
    return outside, inside


@kernel
def _scan(
    text: Bytes, marks: Counts, separator: int, escape: int, width: int, open_at: int
) -> tuple[int, int, int, int, int, int, int, int]:
    first_row, stray_at, was_open = 0 if open_at < 0 else -1, -1, open_at >= 0
    quoted = escaped = breaks = bare = uneven = line = 0
    passed = -1  # the second of two quotes
    for at in marks:
        if text[at] == LF:
            if not uneven and (was_open or open_at >= 0):
                uneven = signed(_count(text[line:at], separator) != width - 1)
            line, was_open = at + 1, open_at >= 0
            breaks += was_open
            first_row = line if first_row < 0 and not was_open else first_row
        elif open_at < 0:
            opens = _is_edge(text, at, -1, separator)
            open_at, quoted, bare = at if opens else -1, quoted + opens, bare + (not opens)
        elif escape == _QUOTE and at != passed and text[at + 1] == _QUOTE:
            passed, escaped = at + 1, escaped + 1
        elif escape != _QUOTE and _is_after_backslash(text, at):
            escaped += 1
        elif at != passed:
            open_at = -1
            stray_at = at if stray_at < 0 and not _is_edge(text, at, 1, separator) else stray_at
    return first_row, open_at, stray_at, quoted, escaped, breaks, bare, uneven


@kernel
def _is_edge(text: Bytes, at: int, step: int, separator: int) -> bool:
    """Whether only spaces lie between this place and the start or the end of its field."""
    at += step
    while at >= 0 and (text[at] == _SPACE or (text[at] == _CR and step > 0)):
        at += step
    return bool(at < 0 or text[at] == separator or text[at] == LF)


@kernel
def _is_after_backslash(text: Bytes, at: int) -> bool:
    first = at
    while first > 0 and text[first - 1] == _BACKSLASH:
        first -= 1
    return (at - first) % 2 == 1


@kernel
def _count(text: Bytes, byte: int) -> int:
    count = 0
    for i in range(len(text)):
        count += text[i] == byte
    return count
