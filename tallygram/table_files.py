"""A table of a statistics store as a file."""

import csv
import io
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from pipeline.analyses.tables import headers
from pipeline.count_files.writer import SCHEMA, is_table_of_counts
from pipeline.storage.compression import COMPRESSORS, Sink
from tallygram.settings.console import not_a_formula, printable

_BATCH_ROWS = 1 << 16


def write_parquet(table: Any, sink: Sink) -> None:
    pq.write_table(table.replace_schema_metadata(SCHEMA.metadata), sink.file, compression="zstd")


def write_tsv(table: Any, sink: Sink) -> None:
    """This is for terminals and spreadsheets, so it escapes the words that either would act on."""
    _write_rows([table.column_names], sink)
    for batch in table.to_batches(_BATCH_ROWS):
        columns = batch.to_pydict()
        if "word" in columns:
            columns["word"] = [printable(not_a_formula(word)) for word in columns["word"]]
        _write_rows(zip(*columns.values(), strict=True), sink)


def _write_rows(rows: Any, sink: Sink) -> None:
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    sink.file.write(COMPRESSORS.get(sink.suffix, bytes)(text.getvalue().encode()))


def is_exported(path: Path) -> bool:
    """Whether this file holds the counts or a table of some statistics, as we write them."""
    return is_table_of_counts(path, ["\t".join(columns).encode() + b"\n" for columns in headers()])
