"""Reading files of counts: lines of words and a count, or Parquet with a column `count`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from pipeline.running.run import Run
from pipeline.running.slices import Slice, write_slices
from pipeline.text.decoding import Reading
from pipeline.text.files import File, readable_files
from pipeline.text.pieces import piece_bytes
from pipeline.text.plain import TextPiece
from pipeline.text.ranges import split_range
from pipeline.text.shards import LINE_END, Stream
from pipeline.text.sources import Source
from pipeline.text.tokenizer import PLAIN, Tokenizer
from pipeline.text.words import Words
from smoothing.arrays import MARKERS, Counts
from smoothing.errors import Error
from smoothing.method import MAX_ORDER

if TYPE_CHECKING:
    from pipeline.text.parquet import RowGroups

MOST_TOKENS = 1 << 53  # tables hold doubles
_MARKER_IDS = np.arange(len(MARKERS))


class Listed(NamedTuple):
    """Staged n-grams of any lengths."""

    word_data: Slice
    word_offsets: Slice
    ids: Slice  # end to end
    lengths: Slice
    counts: Slice
    orders: set[int]

    def words(self) -> Words:
        return Words(self.word_data.read(), self.word_offsets.read())


class _Piece(Protocol):
    def read(self) -> Iterator[tuple[Stream, Counts]]:
        """A line for each n-gram, and its count."""


class _Lines(NamedTuple):
    text: TextPiece  # of one range

    def read(self) -> Iterator[tuple[Stream, Counts]]:
        before = 0
        for words, ids in self.text.streams():
            ends = np.flatnonzero(ids == LINE_END)
            fields = np.diff(ends, prepend=-1) - 1
            last, numbers = ends[fields > 0] - 1, np.zeros(words.size, np.int64)
            for word in np.unique(ids[last]).tolist():
                numbers[word] = _count(words.word(word))
            counts = np.zeros(len(ends), np.int64)
            counts[fields > 0] = numbers[ids[last]]
            bad = np.append(
                (counts < 0) | (fields == 1) | (fields > MAX_ORDER + 1), ids[-1] != LINE_END
            )
            if bad.any():
                [lines] = self.text.ranges
                raise _not_counts(f"{lines.name}, line {lines.line_at() + before + bad.argmax()}")
            yield Stream(words, np.delete(ids, last)), counts
            before += len(ends)


class _Rows(NamedTuple):
    groups: "RowGroups"

    def read(self) -> Iterator[tuple[Stream, Counts]]:
        import pyarrow as pa

        from pipeline.text.columns import stream_of_column

        name, schema, column = self.groups.name, self.groups.schema, self.groups.column
        if "count" not in schema.names or not pa.types.is_integer(schema.field("count").type):
            raise Error(f"{name} has no column 'count' of whole numbers.")
        for table in filter(len, self.groups.tables([column, "count"])):
            stream = stream_of_column(table[column], self.groups.reading, name)[0]
            counts = np.array(table["count"].fill_null(0).to_numpy(), np.int64)
            lengths = np.diff(np.flatnonzero(stream.ids == LINE_END), prepend=-1) - 1
            sound = len(lengths) == len(counts) and not table["count"].null_count
            if (
                not sound
                or counts.min() < 0
                or counts.max() >= MOST_TOKENS
                or lengths.max() > MAX_ORDER
            ):
                raise _not_counts(f"{name}, from row group {self.groups.groups[0]}")
            yield stream, counts


def read_counts(sources: Sequence[Source], reading: Reading, run: Run) -> list[Listed]:
    """The words are divided already, so the tokenizer only folds them."""
    plain = replace(reading, tokenizer=PLAIN)
    pieces = run.step(_plan, readable_files(sources, plain, run), plain, run)
    shared = run.folder("listed"), reading.tokenizer
    staged = run.runner.map("Reading", _stage, list(enumerate(pieces)), shared)
    return [listed for some in staged for listed in some]


def _plan(files: Sequence[File], reading: Reading, run: Run) -> list[_Piece]:
    size = piece_bytes(files, reading, run) // 4 + 1  # a line becomes several rows of ids
    pieces: list[_Piece] = []
    for file in files:
        if file.is_parquet:
            from pipeline.text.parquet import split_parquet

            parts = split_parquet(file.path, file.source.name, reading, size)
            pieces += (_Rows(groups) for groups in parts if groups.groups)
        else:
            ranges = split_range(file.whole(), size)
            pieces += (_Lines(TextPiece((lines,), reading, size)) for lines in ranges)
    return pieces


def _stage(job: tuple[int, _Piece], shared: tuple[Path, Tokenizer]) -> list[Listed]:
    (number, piece), (folder, tokenizer), staged = job, shared, []
    for k, (stream, counts) in enumerate(piece.read()):
        words, ids = tokenizer.fold_all(stream)
        lengths = np.diff(np.flatnonzero(ids == LINE_END), prepend=-1) - 1
        # The counts were read as words too, and go now.
        used, own = np.unique(np.append(_MARKER_IDS, ids[ids != LINE_END]), return_inverse=True)
        arrays = (*words.take(used), own[len(_MARKER_IDS) :].astype(np.uint32), lengths, counts)
        data, offsets, *rest = write_slices(folder / f"{number}-{k}", arrays)
        orders = set(np.unique(lengths[counts > 0]).tolist()) - {0}
        staged.append(Listed(data, offsets, rest[0], rest[1], rest[2], orders))
    return staged


def _count(field: str) -> int:
    """Negative if it is none."""
    is_number = field.isascii() and field.isdigit() and len(field) < 20
    return int(field) if is_number and int(field) < MOST_TOKENS else -1


def _not_counts(where: str) -> Error:
    return Error(
        f"{where}: expected an n-gram of up to {MAX_ORDER} words and then its count, a whole "
        "number below 2^53.\n--from-counts takes lines such as 'a b<TAB>3', with no header."
    )
