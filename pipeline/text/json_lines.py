"""JSON Lines files as pieces: an object a line, with the text under one key."""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.json

from pipeline.text.code_pages import not_encoded
from pipeline.text.columns import choose_column, stream_of_column
from pipeline.text.decoding import Reading
from pipeline.text.ranges import Range
from pipeline.text.shards import Shard, shards_of
from smoothing.errors import DataWarning, Error

_SAMPLED_LINES = 100


class JsonLines(NamedTuple):
    lines: Range
    schema: Any  # of the keys that are read
    column: str
    reading: Reading

    @property
    def name(self) -> str:
        return self.lines.name

    def tables(self) -> Iterator[Any]:
        yield parse(self.lines, self.schema)

    def shards(self) -> Iterator[Shard]:
        column = parse(self.lines, self.schema)[self.column]
        stream = stream_of_column(column, self.reading, self.name)[0]
        return shards_of([stream], self.reading.keep_blank_lines)


def text_field(whole: Range, wanted: str | None) -> Any:
    """The key of the text and its type, by the first lines. The other keys may hold anything."""
    with open(whole.path, "rb") as file:
        lines = islice((part for line in file for part in line.splitlines()), _SAMPLED_LINES)
        rows = list(filter(None, (_row(line, whole.name, n) for n, line in enumerate(lines, 1))))
    kinds = {key: pa.string() for row in rows for key in row if key == "text"}  # even if null
    kinds |= {key: kind for row in rows for key in row if (kind := _kind(row[key]))}
    field = (schema := pa.schema(kinds)).field(choose_column(schema, whole.name, wanted))
    if lacking := sum(field.name not in row for row in rows):
        message = (
            f"{lacking} of the first rows of {whole.name} have no {field.name!r}, and are skipped."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return field


def _kind(value: object) -> Any:
    if isinstance(value, list) and value:
        return pa.list_(pa.string() if isinstance(value[0], str) else pa.null())
    return pa.string() if isinstance(value, str) else None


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
        raise not_encoded(name, number, line, error.start, "utf-8") from None
    with suppress(ValueError, RecursionError):
        if isinstance(row := json.loads(text.strip() or "{}"), dict):
            return row
    raise Error(
        f"{name}, line {number}: {text[:40]!r} is no whole JSON object.\n"
        "JSON Lines has one object on each line. `jq -c '.[]'` makes that from a JSON array."
    )
