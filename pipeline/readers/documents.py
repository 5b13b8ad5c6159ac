"""Chunks of whole rows with all their columns, for commands that write the rows out again."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from pipeline.readers.chunks import chunk_bytes, text_rows
from pipeline.readers.files.folders import partitions
from pipeline.readers.files.local import File, readable_files
from pipeline.readers.files.sources import Source
from pipeline.readers.formats.columns import Rows
from pipeline.readers.formats.parquet import RowGroups
from pipeline.readers.notes import Notes
from pipeline.readers.reading import Planning, Reading
from pipeline.running.run import Run
from smoothing.errors import Error

_IS_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}").fullmatch  # 007 must stay as it is


class Documents(NamedTuple):
    """A chunk of rows, and the columns that folder names such as lang=en/ add to each row."""

    rows: Rows
    constants: dict[str, Any]  # Arrow scalars, by the name of their column

    @property
    def schema(self) -> Any:
        own = self.rows.schema
        added = (pa.field(name, value.type) for name, value in self.constants.items())
        return pa.schema([*map(_without_views, own), *added], own.metadata)

    def tables(self) -> Iterator[Any]:
        for table in self.rows.tables():
            for name, value in self.constants.items():
                table = table.append_column(name, pa.repeat(value, len(table)))
            yield table if table.schema == self.schema else table.cast(self.schema)


def _without_views(field: Any) -> Any:
    """Replace string views, as Polars writes them. Within a list, Parquet cannot take them."""
    kind = field.type
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(map(_without_views, kind)))
    if pa.types.is_large_list(kind):
        return field.with_type(pa.large_list(_without_views(kind.value_field)))
    if pa.types.is_dictionary(kind) and kind.value_type == pa.string_view():
        return field.with_type(pa.dictionary(kind.index_type, pa.large_string()))
    return field.with_type(pa.large_string()) if kind == pa.string_view() else field


def plan_documents(sources: Sequence[Source], reading: Reading, run: Run) -> list[Documents]:
    files = readable_files(sources, reading, run)
    size = chunk_bytes(files, reading, run)
    with Notes() as notes:
        rows = text_rows(files, Planning(reading, size, run, notes, whole_rows=True))
        for i, file in enumerate(files):
            if i not in rows:
                _refuse_plain_text(file, reading)
    chunks = [chunk for own in rows.values() for chunk in own]
    # An empty Parquet file may lack its columns' types, and would give the output two schemas.
    filled = [chunk for chunk in chunks if not isinstance(chunk, RowGroups) or chunk.groups]
    return _with_partitions(filled or chunks[:1])


def _refuse_plain_text(file: File, reading: Reading) -> None:
    if file.size > len(file.head) or file.head.strip():
        wanted = f"column {reading.column!r}" if reading.column else "column that we take for text"
        raise Error(
            f"{file.source.name} has no {wanted}. Documents are the rows of Parquet, Arrow, JSON "
            "or CSV.\nName the column with --column, or leave out -o to get a score for each line."
        )


def _with_partitions(chunks: Sequence[Rows]) -> list[Documents]:
    """Give each chunk the columns that the names of its folders hold."""
    found = [partitions(chunk.name) for chunk in chunks]
    constants: list[dict[str, Any]] = [{} for _ in chunks]
    for name in dict.fromkeys(name for own in found for name in own):
        values = pa.array([own.get(name) for own in found], pa.string())
        if all(map(_IS_INTEGER, values.drop_null().to_pylist())):
            values = values.cast(pa.int64())
        for chunk, own, value in zip(chunks, constants, values, strict=True):
            own.update({} if name in chunk.schema.names else {name: value})
    return list(map(Documents, chunks, constants))
