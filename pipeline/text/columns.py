"""Arrow columns of text. Lists are sentences as they are; strings are text to tokenize."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.text.decoding import Reading
from pipeline.text.plain import explain
from pipeline.text.shards import Stream, stream_of_lists
from pipeline.text.whitespace import LF, BadText
from pipeline.text.words import Words
from smoothing.arrays import Counts, Flags
from smoothing.errors import Error


def stream_of_column(
    column: Any, reading: Reading, where: str, continues: Flags | None = None
) -> tuple[Stream, Counts]:
    """Also gives the number of lines up to the end of each row."""
    if not is_string(column.type):
        stream = reading.tokenizer.fold_all(stream_of_lists(column, where, continues))
        return stream, np.arange(len(column)) + 1
    texts = column.cast(pa.large_string()).combine_chunks().fill_null("")
    empty, line_end = (pa.scalar(text, pa.large_string()) for text in ("", "\n"))
    trimmed = pc.ascii_rtrim(texts, "\r\n")
    if reading.by_line:  # a row is a line
        trimmed = pc.replace_substring(trimmed, "\n", " </s> ")
    rows = Words.from_arrow(pc.binary_join_element_wise(trimmed, empty, line_end))
    text = bytearray(rows.data)
    try:
        stream = reading.splitter()(text, rows.offsets[1:])
    except BadText as bad:
        raise explain(bad, bytearray(rows.data), where, 1) from None
    line_ends = np.flatnonzero(np.frombuffer(text, np.uint8) == LF)
    return stream, np.searchsorted(line_ends, rows.offsets[1:])


def choose_column(schema: Any, name: str, wanted: str | None) -> str:
    candidates: list[str] = [field.name for field in schema if _holds_text(field.type)]
    usual = ["tokens", "text"]
    # Beside `tokens` that are numbers or lists of lists, a lone string is most likely an id.
    odd = any(field.name in usual and pa.types.is_nested(field.type) for field in schema)
    usual = candidates if len(candidates) == 1 and not odd else usual
    for choice in [wanted] if wanted else usual:
        if choice in candidates:
            return choice
    if not candidates:
        raise Error(f"{name} has no column of strings or of lists of strings.")
    problem = f"has no text column {wanted!r}" if wanted else "has no clear text column"
    raise Error(f"{name} {problem}.\nChoose one with --column: {', '.join(candidates)}.")


def is_string(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _holds_text(kind: Any) -> bool:
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    return is_string(kind.value_type if is_list else kind)
