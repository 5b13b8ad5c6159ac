"""Parquet files as pieces of whole row groups."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.running.run import bundles
from pipeline.stores.corpus import CONTINUES
from pipeline.text.columns import choose_column, stream_of_column
from pipeline.text.decoding import Reading
from pipeline.text.shards import LINE_END, Shard, Stream, shards_of
from smoothing.errors import Error


class RowGroups(NamedTuple):
    path: str
    name: str
    schema: Any
    column: str  # that holds the text
    groups: list[int]
    reading: Reading
    table_bytes: int  # one row group may be larger than a task, and is then read in parts

    def shards(self) -> Iterator[Shard]:
        return shards_of(self._streams(), self.reading.keep_blank_lines)

    def tables(self, columns: Sequence[str] | None = None) -> Iterator[Any]:
        """All columns as they are stored; or some, with their lists as dictionaries if quicker."""
        with readable(self.name):
            metadata = pq.read_metadata(self.path)
            sizes = [metadata.row_group(group).total_byte_size for group in self.groups]
            if columns and sum(sizes) <= 3 * self.table_bytes:
                inside = f"{self.column}.list."
                leaves = [leaf.path for leaf in metadata.schema if leaf.path.startswith(inside)]
                with pq.ParquetFile(self.path, metadata=metadata, read_dictionary=leaves) as file:
                    # One at a time: Arrow cannot join row groups of lists that have dictionaries.
                    yield pa.concat_tables(
                        file.read_row_group(g, columns, use_threads=False) for g in self.groups
                    )
                return
            with pq.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
                for group, size in zip(self.groups, sizes, strict=True):
                    rows = self.table_bytes * metadata.row_group(group).num_rows // max(size, 1)
                    rows = min(max(rows, 1), 1 << 16)  # a size is that after dictionary encoding
                    yield from map(pa.table, file.iter_batches(rows, [group], columns, False))

    def _streams(self) -> Iterator[Stream]:
        marked, goes_on = _has_long_sentences(self.schema), False
        where = f"{self.name}, from row group {self.groups[0]}"
        for table in filter(len, self.tables([self.column, *[CONTINUES] * marked])):
            continues = table[CONTINUES].fill_null(False).to_numpy() if marked else None
            stream = stream_of_column(table[self.column], self.reading, where, continues)[0]
            goes_on = continues is not None and continues[-1]
            yield stream
        if goes_on:
            yield stream._replace(ids=np.array([LINE_END], np.uint32))


def split_parquet(path: str, name: str, reading: Reading, size: int) -> list[RowGroups]:
    """A file without row groups has a piece without any."""
    with readable(name), pq.ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
    column = choose_column(schema, name, reading.column)
    size = size // 2 or 1  # ids are half the text
    sizes = [metadata.row_group(g).total_byte_size for g in range(metadata.num_row_groups)]
    most = sum(sizes) + 1 if _has_long_sentences(schema) else size
    groups = list(bundles(enumerate(sizes), most)) or [[]]
    return [RowGroups(path, name, schema, column, some, reading, size) for some in groups]


def _has_long_sentences(schema: Any) -> bool:
    return schema.names == ["tokens", CONTINUES] and bool(schema.types[1] == pa.bool_())


@contextmanager
def readable(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise Error(f"{name} is damaged or cut short: {error}") from None
