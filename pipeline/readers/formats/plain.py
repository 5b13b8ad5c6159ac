"""Plain text, from chunks of files or from a pipe."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from pipeline.readers.files.code_pages import encoding_error
from pipeline.readers.files.ranges import MAX_LINE_BYTES, Range, line_too_long
from pipeline.readers.reading import Reading
from pipeline.tokenizers.tokenizer import Splitter
from pipeline.tokenizers.whitespace import BadText
from pipeline.tokens.shards import Shard, Stream, shards_of
from pipeline.tokens.words import MAX_TOKEN_BYTES
from smoothing.errors import Error


class TextChunk(NamedTuple):
    """A range of a large file, or several small files."""

    ranges: tuple[Range, ...]
    reading: Reading
    block_bytes: int  # a range over twice this size has a huge line, and is read in blocks

    def shards(self) -> Iterator[Shard]:
        return shards_of(self.streams(), self.reading.keep_blank_lines)

    def streams(self, split: Splitter | None = None) -> Iterator[Stream]:
        if all(part.size <= 2 * self.block_bytes for part in self.ranges):
            yield self._at_once(split or self.reading.splitter())
            return
        for part in self.ranges:
            blocks = part.blocks(self.block_bytes)
            yield from streams_of_blocks(blocks, part.name, self.reading, part.line_at, split)

    def _at_once(self, split: Splitter) -> Stream:
        texts = [part.read() for part in self.ranges]
        ends = list(accumulate(map(len, texts)))
        try:
            joined = texts[0] if len(texts) == 1 else bytearray().join(texts)
            return split(joined, ends)
        except BadText as bad:
            for part in self.ranges:
                if bad.offset < len(text := part.read()) or part is self.ranges[-1]:
                    raise text_error(bad, text, part.name, part.line_at()) from None
                bad.offset -= len(text)
            raise


def streams_of_blocks(
    blocks: Iterable[bytes | bytearray],
    name: str,
    reading: Reading,
    first_line: Callable[[], int] = lambda: 1,
    splitter: Splitter | None = None,
) -> Iterator[Stream]:
    """Tokenize each line as soon as it is whole, as a terminal needs, and a huge one in parts."""
    split, pending, lines, in_line = splitter or reading.splitter(), bytearray(), 0, 0
    stays_whole = reading.line_ids or reading.tokenizer.needs_whole_lines

    def stream(text: bytearray, is_last: bool = False) -> Stream:
        try:
            return split(text.copy(), [len(text)] * is_last)
        except BadText as bad:
            raise text_error(bad, text, name, first_line() + lines) from None

    for block in blocks:
        pending += block
        cut = pending.rfind(b"\n", len(pending) - len(block)) + 1
        in_line = len(pending) - cut if cut else in_line + len(block)
        if in_line > MAX_LINE_BYTES:
            raise line_too_long(name)
        may_end_in_cr = not lines and b"\r" in pending[:MAX_TOKEN_BYTES]
        if not cut and len(pending) > MAX_TOKEN_BYTES and not (may_end_in_cr or stays_whole):
            cut = reading.tokenizer.last_cut(pending)
            if len(pending) - cut > MAX_TOKEN_BYTES:
                raise text_error(BadText(0, too_long=True), pending, name, first_line() + lines)
        if cut:
            yield stream(pending[:cut])
            lines, pending = lines + pending.count(b"\n", 0, cut), pending[cut:]
    rest = pending if lines else pending.replace(b"\r", b"\n")
    if in_line or reading.joins_lines:
        yield stream(rest.removesuffix(b"\n") + b"\n", is_last=True)


def text_error(bad: BadText, text: bytearray, name: str, first_line: int) -> Error:
    """The error for bad text, with its file and its line."""
    line = first_line + text.count(b"\n", 0, bad.offset)
    if bad.too_long:
        return Error(
            f"{name}, line {line}: a token is longer than the limit of 1 MiB.\n"
            "Tokens are divided by spaces or tabs. For a token a character, use --tokenizer chars."
        )
    return encoding_error(name, line, text, bad.offset, "utf-8")
