"""Parquet files as pieces. Lists are sentences as they are; strings are text to tokenize."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.running.run import bundles
from pipeline.text.decoding import Reading
from pipeline.text.ranges import explain
from pipeline.text.shards import Shard, shard_of_lists
from pipeline.text.tokenizer import BadText, tokenize
from pipeline.text.words import Words
from smoothing.arrays import Counts
from smoothing.errors import Error


class ParquetPiece(NamedTuple):
    path: str
    name: str
    row_groups: list[int]
    column: str
    keep_blank_lines: bool

    def read(self) -> Shard:
        with readable(self.name):
            schema = pq.ParquetFile(self.path).schema
            leaves = [leaf.path for leaf in schema if leaf.path.startswith(f"{self.column}.list.")]
            file = pq.ParquetFile(self.path, read_dictionary=leaves)
            # One at a time: Arrow cannot join row groups of lists that have dictionaries.
            groups = [
                file.read_row_group(g, [self.column], use_threads=False) for g in self.row_groups
            ]
            column = pa.concat_tables(groups)[0]
        where = f"{self.name}, from row group {self.row_groups[0]}"
        return shard_of_column(column, self.keep_blank_lines, where)[0]


def shard_of_column(column: Any, keep_blank_lines: bool, where: str) -> tuple[Shard, Counts]:
    """Also gives the number of lines up to the end of each row."""
    if not _is_string(column.type):
        return shard_of_lists(column, keep_blank_lines, where), np.arange(len(column)) + 1
    texts = column.cast(pa.large_string()).combine_chunks().fill_null("")
    empty, line_end = (pa.scalar(text, pa.large_string()) for text in ("", "\n"))
    rows = Words.from_arrow(
        pc.binary_join_element_wise(pc.utf8_rtrim(texts, "\n"), empty, line_end)
    )
    text = bytearray(rows.data)
    try:
        shard = tokenize(text, keep_blank_lines)
    except BadText as bad:
        raise explain(bad, text, where, 1) from None
    return shard, np.searchsorted(np.flatnonzero(rows.data == ord("\n")), rows.offsets[1:])


def split_parquet(
    path: str, name: str, reading: Reading, shard_bytes: int
) -> Iterator[ParquetPiece]:
    with readable(name):
        file = pq.ParquetFile(path)
    column = choose_column(file.schema_arrow, name, reading.column)
    sizes = (file.metadata.row_group(g).total_byte_size for g in range(file.num_row_groups))
    for groups in bundles(enumerate(sizes), shard_bytes // 2):  # ids are half the text
        yield ParquetPiece(path, name, groups, column, reading.keep_blank_lines)


def choose_column(schema: Any, name: str, wanted: str | None) -> str:
    candidates: list[str] = [field.name for field in schema if _holds_text(field.type)]
    usual = candidates if len(candidates) == 1 else ["tokens", "text"]
    for choice in [wanted] if wanted else usual:
        if choice in candidates:
            return choice
    if not candidates:
        raise Error(f"{name} has no column of strings or of lists of strings.")
    problem = f"has no text column {wanted!r}" if wanted else "has several text columns"
    raise Error(f"{name} {problem}.\nChoose one with --column: {', '.join(candidates)}.")


def _holds_text(kind: Any) -> bool:
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    return _is_string(kind.value_type if is_list else kind)


def _is_string(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


@contextmanager
def readable(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise Error(f"{name} is damaged or cut short: {error}") from None
