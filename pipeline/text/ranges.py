"""UTF-8 files as pieces: byte ranges that end at line ends, so one file is read in parallel."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from pipeline.text.decoding import MAX_LINE_BYTES, not_encoded
from pipeline.text.shards import Shard
from pipeline.text.tokenizer import BadText, tokenize
from smoothing.errors import Error

_SCAN_BYTES = 1 << 16


class Range(NamedTuple):
    path: str
    name: str  # as the user knows it; `path` may be an unpacked copy
    start: int
    stop: int
    line_end: bytes

    def read(self) -> bytearray:
        text = bytearray(self.stop - self.start)
        with open(self.path, "rb") as file:
            file.seek(self.start)
            if file.readinto(text) != len(text):
                raise Error(f"{self.name} became shorter while it was being read.")
        return _whole_lines(text, self.line_end)

    def first_line(self) -> int:
        with open(self.path, "rb") as file:
            sizes = (min(_SCAN_BYTES, self.start - at) for at in range(0, self.start, _SCAN_BYTES))
            return 1 + sum(file.read(size).count(self.line_end) for size in sizes)


class TextPiece(NamedTuple):
    """A range of a large file, or several small files."""

    ranges: tuple[Range, ...]
    keep_blank_lines: bool

    def read(self) -> Shard:
        texts = [part.read() for part in self.ranges]
        try:
            joined = texts[0] if len(texts) == 1 else bytearray().join(texts)
            return tokenize(joined, self.keep_blank_lines)
        except BadText as bad:
            for part, text in zip(self.ranges, texts, strict=True):
                if bad.offset < len(text):
                    raise explain(bad, text, part.name, part.first_line()) from None
                bad.offset -= len(text)
            raise


def split_file(path: str, name: str, size: int, shard_bytes: int) -> Iterator[Range]:
    with open(path, "rb") as file:
        line_end = b"\n"
        if _find(file, b"\n", 0, size) == size and _find(file, b"\r", 0, size) < size:
            line_end = b"\r"  # CR ends a line only in a file without LF
        start = 0
        while start < size:
            limit = min(size, start + shard_bytes + MAX_LINE_BYTES)
            stop = _find(file, line_end, start + shard_bytes - 1, limit)
            if stop == limit < size:
                raise _line_too_long(name)
            yield Range(path, name, start, min(stop + 1, size), line_end)
            start = stop + 1


def _find(file: BinaryIO, byte: bytes, start: int, stop: int) -> int:
    file.seek(start)
    for at in range(start, stop, _SCAN_BYTES):
        if (found := file.read(min(_SCAN_BYTES, stop - at)).find(byte)) >= 0:
            return at + found
    return stop


def shards_as_they_come(blocks: Iterable[bytes], name: str) -> Iterator[Shard]:
    """For a pipe or a terminal, where each line is to be answered before the next arrives."""
    pending, line = bytearray(), 1

    def shard(text: bytearray) -> Shard:
        try:
            return tokenize(text, keep_blank_lines=True)
        except BadText as bad:
            raise explain(bad, text, name, line) from None

    for block in blocks:
        lines, line_end, rest = block.rpartition(b"\n")
        if line_end:
            yield shard(pending + lines + line_end)
            pending, line = bytearray(), line + block.count(b"\n")
        pending += rest
        if len(pending) > MAX_LINE_BYTES:
            raise _line_too_long(name)
    if pending:
        yield shard(_whole_lines(pending, b"\r" if line == 1 else b"\n"))


def explain(bad: BadText, text: bytearray, name: str, first_line: int) -> Error:
    line = first_line + text.count(b"\n", 0, bad.offset)
    if bad.too_long:
        return Error(
            f"{name}, line {line}: a token is longer than the limit of 1 MiB.\n"
            "Tokens are divided by spaces or tabs; is this tokenized text?"
        )
    return not_encoded(name, line, text, bad.offset, "utf-8")


def _whole_lines(text: bytearray, line_end: bytes) -> bytearray:
    if line_end != b"\n":
        text = text.replace(line_end, b"\n")
    if not text.endswith(b"\n"):
        text += b"\n"
    return text


def _line_too_long(name: str) -> Error:
    return Error(f"{name} has a line longer than the limit of 1 GiB. Put a sentence on each line.")
