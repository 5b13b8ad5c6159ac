"""The one reader: from sources to chunks that tasks can read, in the order of the text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from pipeline.readers.files.local import File, readable_files
from pipeline.readers.files.ranges import split_range
from pipeline.readers.files.sources import Source
from pipeline.readers.formats.json.rewriting import as_json_lines, is_json, is_json_lines
from pipeline.readers.formats.plain import TextChunk
from pipeline.readers.lookalikes import note_lookalikes
from pipeline.readers.notes import Notes
from pipeline.readers.reading import Reading
from pipeline.running.needs import BYTES_A_TEXT_BYTE
from pipeline.running.run import Run, bundles
from pipeline.tokens.shards import Chunk
from smoothing.errors import Error

if TYPE_CHECKING:
    from pipeline.readers.formats.columns import Rows


def plan_chunks(sources: Sequence[Source], reading: Reading, run: Run) -> list[Chunk]:
    return run.step(_plan, readable_files(sources, reading, run), reading, run)


def chunks_by_file(
    sources: Sequence[Source], reading: Reading, run: Run
) -> tuple[list[list[Chunk]], list[str]]:
    """For work that keeps the files apart. Also gives their names, since an archive has many."""
    files = readable_files(sources, reading, run)
    return run.step(_plan_each, files, reading, run), [file.source.name for file in files]


def chunk_bytes(files: Sequence[File], reading: Reading, run: Run) -> int:
    usual = run.sizing.bytes_per_shard(sum(file.size for file in files), run.runner.workers)
    size = run.task_size(usual, 2 * BYTES_A_TEXT_BYTE, "reading")  # half is for the vocabulary
    return max(size // (4 if reading.tokenizer.entry.by_character else 1), 1)


def text_chunks(files: Sequence[File], reading: Reading, size: int) -> Iterator[TextChunk]:
    prose = reading.tokenizer if reading.joins_lines else None
    wholes = (file.whole() for file in files if file.size)
    ranges = (
        wholes
        if reading.one_sequence
        else (part for whole in wholes for part in split_range(whole, size, prose))
    )
    for group in bundles(((part, part.size) for part in ranges), size):
        yield TextChunk(tuple(group), reading, size)


def json_files(files: Sequence[File], column: str | None, run: Run) -> dict[int, File]:
    """Those that are JSON, by their places, and each as JSON Lines."""
    found = {i: file for i, file in enumerate(files) if not file.is_binary and is_json(file)}
    if jobs := [(i, file) for i, file in found.items() if not is_json_lines(file, column)]:
        shared = run.local_folder("unpacked"), column
        rewritten = run.runner.map("Unpacking", as_json_lines, jobs, shared)
        found.update(zip((i for i, _ in jobs), rewritten, strict=True))
    return found


def tables_of(
    files: dict[int, File], reading: Reading, size: int, run: Run, notes: Notes
) -> dict[int, list["Rows"]]:
    """The chunks of those that are Parquet, Arrow, CSV or TSV."""
    chunks = {i: _binary_rows(f, reading, size, notes) for i, f in files.items() if f.is_binary}
    texts = {i: file for i, file in files.items() if i not in chunks and file.size}
    if reading.column or any(file.is_named_table for file in texts.values()):
        from pipeline.readers.formats.csv.reader import text_table
        from pipeline.readers.formats.csv.rows import CsvRows, split_tables

        tables = {i: t for i, file in texts.items() if (t := text_table(file, reading, notes))}
        parts = split_tables([table.layout for table in tables.values()], size, run, notes)
        for (i, table), own in zip(tables.items(), parts, strict=True):
            chunks[i] = [CsvRows(lines, table.column, reading) for lines in own]
    return chunks


def split_binary(file: File, reading: Reading, size: int, notes: Notes) -> list["Rows"]:
    """A file of Parquet or Arrow."""
    from pipeline.readers.formats.arrow import split_arrow
    from pipeline.readers.formats.parquet import split_parquet

    split = split_parquet if file.is_parquet else split_arrow
    return [*split(file.path, file.source.name, reading, size, notes)]


def _plan(files: Sequence[File], reading: Reading, run: Run) -> list[Chunk]:
    size, chunks = chunk_bytes(files, reading, run), list[Chunk]()
    rows = _rows(files, reading, size, run)
    for has_rows, places in groupby(range(len(files)), rows.__contains__):
        if has_rows:
            chunks += (chunk for i in places for chunk in rows[i])
        else:
            chunks += text_chunks([files[i] for i in places], reading, size)
    return chunks


def _plan_each(files: Sequence[File], reading: Reading, run: Run) -> list[list[Chunk]]:
    rows = _rows(files, reading, size := chunk_bytes(files, reading, run), run)
    return [
        list(rows[i] if i in rows else text_chunks([file], reading, size))
        for i, file in enumerate(files)
    ]


def _rows(files: Sequence[File], reading: Reading, size: int, run: Run) -> dict[int, list["Rows"]]:
    """The chunks of the files that have columns, by the files' places. The rest is plain text."""
    with Notes() as notes:
        in_json = json_files(files, reading.column, run)
        others = {i: file for i, file in enumerate(files) if i not in in_json}
        rows = tables_of(others, reading, size, run, notes)
        rows |= {i: _json_rows(file, reading, size, notes) for i, file in in_json.items()}
        for i in rows if reading.line_ids else ():
            if not files[i].source.corpus:
                notes.add(files[i].source.name, "is a table, so --line-ids does not apply to it.")
        plain = [f for i, f in others.items() if i not in rows and not notes.has(f.source.name)]
        if not reading.as_text:
            note_lookalikes(plain, reading, notes)
    return rows


def _json_rows(file: File, reading: Reading, size: int, notes: Notes) -> list["Rows"]:
    from pipeline.readers.formats.json.lines import JsonLines, text_schema

    if not (found := text_schema(whole := file.whole(), reading.column, notes)):
        return []
    return [JsonLines(lines, *found, reading) for lines in split_range(whole, size)]


def _binary_rows(file: File, reading: Reading, size: int, notes: Notes) -> list["Rows"]:
    if file.source.corpus:  # its blank lines were kept or dropped when it was made
        reading = replace(reading, column=None, keep_blank_lines=True)
    chunks = split_binary(file, reading, size, notes)
    if chunks and chunks[0].schema.names == ["tokens", "order", "count"]:
        raise Error(f"{file.source.name} holds counts, not text. Give --from-counts.")
    return chunks
