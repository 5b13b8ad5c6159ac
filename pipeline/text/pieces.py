"""The one reader: from sources to pieces that tasks can read, in the order of the text."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from pipeline.needs import BYTES_A_TEXT_BYTE
from pipeline.running.run import Run, bundles
from pipeline.text.decoding import Reading
from pipeline.text.files import File, readable_files
from pipeline.text.plain import TextPiece
from pipeline.text.ranges import split_range
from pipeline.text.shards import Piece
from pipeline.text.sources import Source
from smoothing.errors import DataWarning, Error

_PACKED = r"(\.(gz|zst|zstd|bz2|xz))?$"
_NAMED_JSON = re.compile(r"\.(jsonl|ndjson|json)" + _PACKED, re.IGNORECASE)
_COUNTS = re.compile(rb"([^\t\n]+\t\d+\r?\n){3}")
JSON_START = re.compile(rb'\s*\{\s*"')
_NAMED_TABLE = re.compile(r"\.[ct]sv" + _PACKED, re.IGNORECASE)


def plan_pieces(sources: Sequence[Source], reading: Reading, run: Run) -> list[Piece]:
    return run.step(_plan, readable_files(sources, reading, run), reading, run)


def pieces_by_file(sources: Sequence[Source], reading: Reading, run: Run) -> list[list[Piece]]:
    """For work that keeps the files apart."""
    size = piece_bytes(files := readable_files(sources, reading, run), reading, run)
    return [_pieces([file], reading, size) for file in files]


def piece_bytes(files: Sequence[File], reading: Reading, run: Run) -> int:
    room = run.budget.task_room(0, 0, "reading") // 2  # the other half is for the vocabulary
    usual = run.sizing.bytes_per_shard(sum(file.size for file in files), run.runner.workers)
    denser = 4 if reading.tokenizer.name == "chars" else 1
    return max(min(usual, room // BYTES_A_TEXT_BYTE) // denser, 1)


def text_pieces(files: Sequence[File], reading: Reading, size: int) -> Iterator[TextPiece]:
    prose = reading.tokenizer if reading.joins_lines else None
    wholes = (file.whole() for file in files if file.size)
    ranges = (
        wholes
        if reading.one_sequence
        else (part for whole in wholes for part in split_range(whole, size, prose))
    )
    for group in bundles(((part, part.size) for part in ranges), size):
        yield TextPiece(tuple(group), reading, size)


def _plan(files: Sequence[File], reading: Reading, run: Run) -> list[Piece]:
    return _pieces(files, reading, piece_bytes(files, reading, run))


def _pieces(files: Sequence[File], reading: Reading, size: int) -> list[Piece]:
    pieces: list[Piece] = []
    for has_columns, group in groupby(files, lambda file: file.is_parquet or _is_json(file)):
        if has_columns:
            pieces += (piece for file in group for piece in _column_pieces(file, reading, size))
        else:
            pieces += text_pieces(plain := list(group), reading, size)
            _warn_of_tables(plain)
    return pieces


def _warn_of_tables(files: Sequence[File]) -> None:
    for file in files:
        if _COUNTS.match(file.head):
            remedy = (
                "If it holds n-grams with their counts, give --from-counts to `count` or `train`."
            )
        elif _NAMED_TABLE.search(file.source.name):
            remedy = "To take one column, give it as Parquet or JSON Lines."
        else:
            continue
        message = f"{file.source.name} is read as plain text, with all its columns. {remedy}"
        return warnings.warn(message, DataWarning, stacklevel=2)
    return None


def _is_json(file: File) -> bool:
    if _NAMED_JSON.search(file.source.name):
        return file.size > 0
    if not JSON_START.match(file.head):
        return False
    with open(file.path, "rb") as lines:
        try:
            return isinstance(json.loads(next(filter(bytes.strip, lines))), dict)
        except (ValueError, RecursionError):
            return False


def _column_pieces(file: File, reading: Reading, size: int) -> list[Piece]:
    import pyarrow as pa

    from pipeline.text.json_lines import JsonLines, text_field
    from pipeline.text.parquet import split_parquet

    if not file.is_parquet:
        field = text_field(whole := file.whole(), reading.column)
        parts = split_range(whole, size)
        return [JsonLines(lines, pa.schema([field]), field.name, reading) for lines in parts]
    if file.source.corpus:  # its blank lines were kept or dropped when it was made
        reading = replace(reading, column=None, keep_blank_lines=True)
    pieces = split_parquet(file.path, file.source.name, reading, size)
    if pieces[0].schema.names == ["tokens", "order", "count"]:
        raise Error(f"{file.source.name} holds counts, not text. Give --from-counts.")
    return [piece for piece in pieces if piece.groups]
