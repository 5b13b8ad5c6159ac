"""Parquet and JSON Lines files as pieces of whole rows, with all their columns."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import pyarrow as pa

from pipeline.running.run import Run
from pipeline.text.columns import choose_column
from pipeline.text.decoding import Reading
from pipeline.text.files import readable_files
from pipeline.text.json_lines import JsonLines, parse
from pipeline.text.parquet import RowGroups, split_parquet
from pipeline.text.pieces import piece_bytes
from pipeline.text.ranges import Range, split_range
from pipeline.text.sources import Source
from smoothing.errors import Error

Documents = RowGroups | JsonLines


def plan_documents(sources: Sequence[Source], reading: Reading, run: Run) -> list[Documents]:
    """JSON Lines are read twice, since the type of a column is known only from all its values."""
    files = readable_files(sources, reading, run)
    size = piece_bytes(files, reading, run)
    ranges = [[] if file.is_parquet else list(split_range(file.whole(), size)) for file in files]
    schema = pa.schema([])
    if all_lines := list(chain.from_iterable(ranges)):
        schema = run.runner.reduce("Finding columns", _schema, all_lines, None, _unify)
    pieces: list[Documents] = []
    for file, parts in zip(files, ranges, strict=True):
        if file.is_parquet:
            pieces += split_parquet(file.path, file.source.name, reading, size)
        elif parts and len(schema):
            column = choose_column(schema, file.source.name, reading.column)
            pieces += (JsonLines(lines, schema, column, reading) for lines in parts)
    return pieces


def _schema(lines: Range, _: None) -> Any:
    return pa.schema(
        pa.field(field.name, _as_written(field.type)) for field in parse(lines, None).schema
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
