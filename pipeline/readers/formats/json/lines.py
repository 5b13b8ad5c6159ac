"""JSON Lines files as chunks: an object a line, with the text under one key."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.json

from pipeline.readers.files.code_pages import encoding_error
from pipeline.readers.files.ranges import Range
from pipeline.readers.formats.column_choice import choose_column
from pipeline.readers.formats.columns import path_to, shards_of_rows
from pipeline.readers.notes import Notes
from pipeline.readers.reading import Reading
from pipeline.tokens.shards import Shard
from smoothing.errors import Error

_SAMPLED_LINES, _LATER_ROWS = 100, 20
_DEEPEST, _MOST_KEYS = 6, 1000


class JsonLines(NamedTuple):
    lines: Range
    schema: Any  # of the keys that are read
    column: str
    reading: Reading

    @property
    def name(self) -> str:
        return self.lines.name

    def tables(self, columns: Sequence[str] | None = None) -> Iterator[Any]:
        yield parse(self.lines, self.schema)

    def shards(self) -> Iterator[Shard]:
        return shards_of_rows(self)


def text_schema(whole: Range, wanted: str | None, notes: Notes) -> tuple[Any, str] | None:
    """By some of its lines: a schema of the text alone, and its column. None if there are no rows.

    The other keys may hold anything.
    """
    with open(whole.path, "rb") as file:
        lines = enumerate((part for line in file for part in line.splitlines()), 1)
        found = filter(None, (_row(line, whole.name, number) for number, line in lines))
        if not (rows := list(islice(found, _SAMPLED_LINES))):
            return None
        rows += _later_rows(file, whole)
    column = choose_column(pa.schema(kind := _kind(rows)), whole.name, wanted, notes)
    [field] = _only(kind, path_to(column, kind))
    if lacking := sum(field.name not in row for row in rows):
        notes.add(
            whole.name,
            f"has no {field.name!r} in {lacking} of the rows sampled. Such rows are skipped.",
        )
    return pa.schema([field]), column


def _later_rows(file: BinaryIO, whole: Range) -> Iterator[dict[str, Any]]:
    """A few from all over the rest of the file. The task that reads a broken one will name it."""
    start = file.tell()
    for part in range(_LATER_ROWS):
        file.seek(max(file.tell(), start + (whole.stop - start) * part // _LATER_ROWS) - 1)
        file.readline()
        with suppress(Error):
            yield from filter(None, [_row(file.readline(), whole.name, 0)])


def _kind(values: Sequence[Any], depth: int = 0) -> Any:
    """The type that the first of these values has which could be text, or hold some."""
    values = [value for value in values if value is not None]
    first = next((v for v in values if isinstance(v, str | list | dict)), None)
    alike: list[Any] = [value for value in values if type(value) is type(first)]
    if isinstance(first, list) and depth < _DEEPEST:
        return pa.list_(_kind([item for items in alike for item in items], depth + 1))
    if isinstance(first, dict) and depth < _DEEPEST:
        keys = dict.fromkeys(key for fields in alike for key in fields)
        return pa.struct(
            (key, _kind([fields.get(key) for fields in alike], depth + 1))
            for key in islice(keys, _MOST_KEYS)
        )
    if isinstance(first, str) or not values:
        return pa.string() if values else pa.null()
    return pa.int64() if all(type(value) is int for value in values) else pa.float64()


def _only(kind: Any, path: Sequence[str]) -> Any:
    """The type with no other fields than those of the path."""
    if not path:
        return _or_string(kind)
    if pa.types.is_list(kind):
        return pa.list_(_only(kind.value_type, path))
    return pa.struct([(path[0], _only(kind.field(path[0]).type, path[1:]))])


def _or_string(kind: Any) -> Any:
    """For a column that had no values in the first rows."""
    if pa.types.is_list(kind):
        return pa.list_(_or_string(kind.value_type))
    return pa.string() if pa.types.is_null(kind) else kind


def parse(lines: Range, schema: Any) -> Any:
    """Without a schema, all keys."""
    text = lines.read()
    if text.isspace():
        return (schema or pa.schema([])).empty_table()
    options = pa.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
    keys = pa.json.ParseOptions(schema, unexpected_field_behavior="ignore" if schema else "infer")
    try:
        table = pa.json.read_json(pa.BufferReader(text), options, keys)
        table.validate(full=True)
    except pa.ArrowException as error:
        first = lines.line_at()
        for number, line in enumerate(text.split(b"\n"), first):
            _row(bytes(line), lines.name, number)
        raise Error(
            f"{lines.name}, counting from line {first} as row 0: {error}\n"
            "In JSON Lines, all values of one key must be of one type."
        ) from None
    return table


def _row(line: bytes, name: str, number: int) -> dict[str, Any]:
    try:
        text = line.decode()
    except UnicodeDecodeError as error:
        raise encoding_error(name, number, line, error.start, "utf-8") from None
    with suppress(ValueError, RecursionError):
        if isinstance(row := json.loads(text.strip() or "{}"), dict):
            return row
    raise Error(
        f"{name}, line {number}: {text[:40]!r} is no whole JSON object.\n"
        "JSON Lines has one object on each line."
    )
