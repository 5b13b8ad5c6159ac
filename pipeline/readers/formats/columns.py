"""The base of all chunks of rows, and how an Arrow column of text becomes tokens.

A string is text to tokenize, and a list is the tokens of a sentence. A list of integers holds token
ids, and a list of lists holds the sentences of a document.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.readers.formats.plain import text_error
from pipeline.readers.reading import Reading
from pipeline.tokenizers.tokenizer import CCNET
from pipeline.tokenizers.whitespace import LF, BadText
from pipeline.tokens.shards import LINE_END, Shard, Stream, is_list, shards_of, stream_of_lists
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import EOS, Counts, Flags


@dataclass(frozen=True)
class Rows(ABC):
    """A chunk of whole rows of one file. Each format adds the fields that say where they lie."""

    name: str  # of the file, for messages
    schema: Any  # Arrow's
    column: str  # the one that holds the text
    reading: Reading

    @abstractmethod
    def tables(self, columns: Sequence[str] | None = None) -> Iterator[Any]:
        """Read the rows as Arrow tables that each fit a task, with these columns or all."""

    def shards(self) -> Iterator[Shard]:
        tables = filter(len, self.tables([self.column]))
        columns = (column_of(table, self.column) for table in tables)
        streams = (stream_of_column(column, self.reading, self.name)[0] for column in columns)
        return shards_of(streams, self.reading.keep_blank_lines)


def column_of(table: Any, name: str) -> Any:
    """The column with this name, which may be that of a nested field such as `translation.en`."""
    outer, *path = path_to(name, table.schema)
    if not path:
        return table[outer]
    chunks = [_within(chunk, path) for chunk in table[outer].chunks]
    return pa.chunked_array(chunks, None if chunks else pa.string())


def path_to(name: str, fields: Any) -> list[str]:
    """The names of the nested fields that lead to `name`. A field's own name may have a dot."""
    if any(field.name == name for field in fields):
        return [name]
    for field in fields:
        rest = name.removeprefix(f"{field.name}.")
        if rest != name and (path := path_to(rest, fields_within(field.type))):
            return [field.name, *path]
    return []


def fields_within(kind: Any) -> list[Any]:
    """The fields of a struct, or of the structs in a list."""
    kind = kind.value_type if is_list(kind) else kind
    return list(kind) if pa.types.is_struct(kind) else []


def _within(array: Any, path: Sequence[str]) -> Any:
    """The strings of a list of structs, such as the turns of a dialogue, are lines of one text."""
    if not path:
        return array
    if not is_list(array.type):
        return _within(pc.struct_field(array, array.type.get_field_index(path[0])), path[1:])
    values = _within(array.flatten(), path)
    bounds = np.append(0, pc.list_value_length(array).fill_null(0).to_numpy().cumsum())
    if is_list(values.type):
        return pa.LargeListArray.from_arrays(bounds, values)
    lines = pa.LargeListArray.from_arrays(
        bounds, _decoded(values).cast(pa.large_string()).fill_null("")
    )
    return pc.binary_join(lines, pa.scalar("\n", pa.large_string()))


def stream_of_column(
    column: Any, reading: Reading, where: str, continues: Flags | None = None
) -> tuple[Stream, Counts]:
    """The column's tokens, and the number of lines up to the end of each row."""
    if is_list(column.type):
        stream = reading.tokenizer.fold_all(stream_of_lists(column, where, continues))
        return stream, np.arange(len(column)) + 1
    if holds_bytes(column.type):  # the tokenizer checks that it is UTF-8
        texts = column.cast(pa.large_binary()).combine_chunks().view(pa.large_string())
    else:
        texts = _decoded(column).cast(pa.large_string()).combine_chunks()
    empty, line_end = (pa.scalar(text, pa.large_string()) for text in ("", "\n"))
    trimmed = pc.ascii_rtrim(texts.fill_null(""), "\r\n")
    if reading.joins_documents:  # CCNet drops a line break, and a tab in the same way
        gap = "\t" if reading.tokenizer.normalize == CCNET else " "
        trimmed = pc.replace_substring(trimmed, "\n", gap)
    elif reading.by_line and not reading.tokenizer.folds_lines:  # a row is a line
        trimmed = pc.replace_substring(trimmed, "\n", " </s> ")
    rows = Words.from_arrow(pc.binary_join_element_wise(trimmed, empty, line_end))
    text = bytearray(rows.data)
    try:
        stream = replace(reading, line_ids=None).splitter()(text, rows.offsets[1:])
    except BadText as bad:
        raise text_error(bad, bytearray(rows.data), where, 1) from None
    line_ends = np.flatnonzero(np.frombuffer(text, np.uint8) == LF)
    if len(line_ends) == rows.size:
        return stream, np.arange(rows.size) + 1
    lines = np.searchsorted(line_ends, rows.offsets[1:])
    if not reading.by_line:
        return stream, lines
    stream.ids[np.delete(np.flatnonzero(stream.ids == LINE_END), lines - 1)] = EOS
    return stream, np.arange(rows.size) + 1


def _decoded(column: Any) -> Any:
    """Arrow cannot decode a dictionary of string views, as Polars writes it."""
    if not pa.types.is_dictionary(column.type):
        return column
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array(map(_decoded, column.chunks), pa.large_string())
    return column.dictionary.cast(pa.large_string()).take(column.indices)


def in_parts(table: Any, column: str, size: int) -> Iterator[Any]:
    """Slice a table into parts of about `size` bytes of text, as it is once decoded."""
    ends = np.concatenate([[0], *map(_row_bytes, column_of(table, column).chunks)]).cumsum()
    cuts = np.searchsorted(ends, np.arange(0, ends[-1] - size // 2, size))
    for start, stop in pairwise(np.unique([0, *cuts, len(table)]).tolist()):
        yield table.slice(start, stop - start)


def _row_bytes(array: Any) -> Counts:
    if pa.types.is_dictionary(array.type):
        sizes = np.append(_row_bytes(array.dictionary), 0)
        indices = array.indices.cast(pa.int64()).fill_null(-1)
        return np.asarray(sizes[indices.to_numpy()], np.int64)
    if is_list(array.type):
        lengths = pc.list_value_length(array).fill_null(0).to_numpy().astype(np.int64)
        if not is_list(array.type.value_type):
            return np.asarray(4 * lengths + 4, np.int64)
        before = np.append(0, _row_bytes(array.flatten()).cumsum())
        return np.asarray(np.diff(before[lengths.cumsum()], prepend=0), np.int64)
    if pa.types.is_null(array.type):
        return np.ones(len(array), np.int64)
    array = array.cast(pa.large_string()) if array.type == pa.string_view() else array
    return np.asarray(pc.binary_length(array).fill_null(0).to_numpy(), np.int64) + 1


def holds_words(kind: Any) -> bool:
    """Whether the type is a string, or a list of strings."""
    return _is_string(kind.value_type if is_list(kind) else kind)


def holds_text(kind: Any) -> bool:
    tokens = _innermost(kind)
    return _is_string(tokens) or (is_list(kind) and pa.types.is_integer(tokens))


def may_hold_text(kind: Any) -> bool:
    """Some writers store text as bytes, and give a column without values no type."""
    return holds_text(kind) or holds_bytes(kind) or pa.types.is_null(_innermost(kind))


def _innermost(kind: Any) -> Any:
    return _innermost(kind.value_type) if is_list(kind) or pa.types.is_dictionary(kind) else kind


def _is_string(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def holds_bytes(kind: Any) -> bool:
    return kind in (pa.binary(), pa.large_binary())
