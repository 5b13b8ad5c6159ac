"""Parquet and JSON Lines files as pieces of whole rows, with all their columns."""

from collections.abc import Iterator, Sequence
from itertools import chain
from os.path import getsize
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.json
import pyarrow.parquet as pq

from pipeline.running.run import Run, bundles
from pipeline.text.decoding import Reading
from pipeline.text.parquet import choose_column, readable
from pipeline.text.pieces import File, piece_bytes, readable_files
from pipeline.text.ranges import Range, split_file
from pipeline.text.sources import Source
from smoothing.errors import Error


class RowGroups(NamedTuple):
    path: str
    name: str
    schema: Any
    column: str
    groups: list[int]
    rows_each: int  # at a time, since one row group may be larger than a task

    def tables(self) -> Iterator[Any]:
        with (
            readable(self.name),
            pq.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file,
        ):
            for group in self.groups:
                for batch in file.iter_batches(self.rows_each, [group], use_threads=False):
                    yield pa.table(batch)


class JsonLines(NamedTuple):
    lines: Range
    schema: Any
    column: str

    @property
    def name(self) -> str:
        return self.lines.name

    def tables(self) -> Iterator[Any]:
        yield _parse(self.lines, self.schema)


Documents = RowGroups | JsonLines


def plan_documents(sources: Sequence[Source], reading: Reading, run: Run) -> list[Documents]:
    """JSON Lines are read twice, since the type of a column is known only from all its values."""
    files = readable_files(sources, reading, run)
    size = piece_bytes(sum(getsize(file.path) for file in files), run)
    ranges = [
        [] if f.is_parquet else list(split_file(f.path, f.source.name, getsize(f.path), size))
        for f in files
    ]
    schema = pa.schema([])
    if all_lines := list(chain.from_iterable(ranges)):
        schema = run.runner.reduce("Finding columns", _schema, all_lines, None, _unify)
    pieces: list[Documents] = []
    for file, parts in zip(files, ranges, strict=True):
        if file.is_parquet:
            pieces += _row_groups(file, reading, size)
        elif parts and len(schema):
            column = choose_column(schema, file.source.name, reading.column)
            pieces += (JsonLines(lines, schema, column) for lines in parts)
    return pieces


def _row_groups(file: File, reading: Reading, piece_size: int) -> Iterator[RowGroups]:
    with readable(file.source.name), pq.ParquetFile(file.path) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
    column = choose_column(schema, file.source.name, reading.column)
    sizes = [metadata.row_group(g).total_byte_size for g in range(metadata.num_row_groups)]
    # Sizes are those after dictionary encoding, so rows are limited too.
    rows_each = min(max(piece_size * metadata.num_rows // max(sum(sizes), 1), 1), 1 << 16)
    for groups in list(bundles(enumerate(sizes), piece_size)) or [[]]:
        yield RowGroups(file.path, file.source.name, schema, column, groups, rows_each)


def _parse(lines: Range, schema: Any) -> Any:
    text = lines.read()
    if text.isspace():
        return (schema or pa.schema([])).empty_table()
    options = pa.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
    try:
        table = pa.json.read_json(pa.BufferReader(text), options, pa.json.ParseOptions(schema))
        table.validate(full=True)
    except pa.ArrowException as error:
        raise Error(
            f"{lines.name}, counting from line {lines.first_line()} as row 0: {error}\n"
            "Documents must be Parquet, or JSON Lines: an object a line, a column of one type."
        ) from None
    return table


def _schema(lines: Range, _: None) -> Any:
    return pa.schema(
        pa.field(field.name, _as_written(field.type)) for field in _parse(lines, None).schema
    )


def _as_written(kind: Any) -> Any:
    """Arrow takes strings that look like dates for timestamps."""
    if pa.types.is_struct(kind):
        return pa.struct(pa.field(field.name, _as_written(field.type)) for field in kind)
    if pa.types.is_list(kind):
        return pa.list_(_as_written(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _unify(schemas: Sequence[Any]) -> Any:
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise Error(f"the documents give one column different types: {error}") from None
