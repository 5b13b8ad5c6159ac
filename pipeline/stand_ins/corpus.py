"""Training text as `lmplz` reads it: each line is a sentence, and no marker may stand in it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pipeline.counting.staging import StagedShard, stage
from pipeline.model_files.arpa.sections import warn
from pipeline.readers.chunks import chunk_bytes
from pipeline.readers.files.local import discard_copies
from pipeline.readers.files.ranges import Range, split_range
from pipeline.readers.files.sources import Source
from pipeline.readers.formats.plain import TextChunk
from pipeline.readers.reading import Reading
from pipeline.running.run import Run
from pipeline.stand_ins.text import as_latin_1, local_file
from pipeline.storage.signatures import is_arpa
from pipeline.tokenizers.tokenizer import FIRST_RULES, PLAIN, Splitter, Tokenizer
from pipeline.tokenizers.whitespace import BadText, split_at_spaces
from pipeline.tokens.shards import LINE_END, Chunk, Shard, Stream, shards_of
from smoothing.errors import Error
from smoothing.numerics.arrays import MARKERS, UNK

TOKENIZER = Tokenizer(rules=FIRST_RULES)  # under which <UNK> and <S> are ordinary words


def stage_text(source: Source, skips_markers: bool, run: Run) -> list[StagedShard]:
    file = local_file(source, run)
    if is_arpa(file.head):
        raise Error(f"{source.name} is a language model in ARPA format, not text.")
    size = chunk_bytes([file], Reading(), run)
    chunks: list[Chunk] = [
        _Lines(lines, size, skips_markers) for lines in split_range(file.whole(), size)
    ]
    shards = stage(chunks, source.name, run)
    discard_copies(run)
    return shards


class _Lines(NamedTuple):
    lines: Range
    block_bytes: int
    skips_markers: bool

    def shards(self) -> Iterator[Shard]:
        return shards_of(self._streams(), keep_blank_lines=True)

    def _streams(self) -> Iterator[Stream]:
        done = 0
        chunk = TextChunk((self.lines,), Reading(), self.block_bytes)
        for words, ids in chunk.streams(_ByteSplitter(PLAIN)):
            is_marker = ids <= UNK
            if is_marker.any():
                at = int(is_marker.argmax())
                self._complain(MARKERS[ids[at]], done + np.count_nonzero(ids[:at] == LINE_END))
                ids = ids[~is_marker]
            done += int(np.count_nonzero(ids == LINE_END))
            yield Stream(words, ids)

    def _complain(self, marker: str, lines_before: Any) -> None:
        name = self.lines.name
        if not self.skips_markers:
            raise Error(
                f"{name}, line {self.lines.line_at() + lines_before}: the special word {marker} is "
                "not allowed in the text.\n--skip_symbols takes <s>, </s> and <unk> for spaces."
            )
        warn(f"{name} has <s>, </s> or <unk> in it. They are taken for spaces.")


class _ByteSplitter(Splitter):
    """Splits at white space, and leaves the bytes of the words as they are, in any encoding."""

    def __call__(self, text: bytearray, ends: Any = ()) -> Stream:
        try:
            return split_at_spaces(text)
        except BadText as bad:
            if bad.too_long:
                raise
        warn("the text is not UTF-8. The model's words are the same bytes as the text's.")
        try:
            words, ids = split_at_spaces(bytearray(text.decode("latin-1"), "utf-8"))
        except BadText:
            raise Error("the text has a token longer than the limit of 1 MiB.") from None
        return Stream(as_latin_1(words), ids)
