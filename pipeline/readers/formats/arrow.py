"""Arrow's own files as chunks of whole rows: Feather, and the streams of Hugging Face datasets."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from pipeline.readers.files.local import File
from pipeline.readers.formats.column_choice import choose_column
from pipeline.readers.formats.columns import Rows, in_parts
from pipeline.readers.formats.parquet import readable
from pipeline.readers.reading import Planning
from pipeline.running.run import bundles
from pipeline.storage.signatures import ARROW_FILE


class _Span(NamedTuple):
    batch: int
    start: int
    rows: int


@dataclass(frozen=True)
class ArrowRows(Rows):
    path: str
    spans: list[_Span]  # in consecutive batches

    def tables(self, columns: Sequence[str] | None = None) -> Iterator[Any]:
        first, last = self.spans[0].batch, self.spans[-1].batch
        with _opened(self.path, self.name) as reader:
            batches = dict(zip(range(first, last + 1), _batches(reader, first), strict=False))
            for batch in batches.values():
                batch.validate()
            parts = [batches[batch].slice(start, rows) for batch, start, rows in self.spans]
            for part in parts:  # the file is trusted no further than its offsets are checked
                part.validate(full=True)
            yield pa.Table.from_batches(parts, self.schema)


def split(files: Sequence[File], planning: Planning) -> Iterator[list[ArrowRows]]:
    return (_split_file(file.path, file.source.name, planning) for file in files)


def _split_file(path: str, name: str, planning: Planning) -> list[ArrowRows]:
    reading, size = planning.reading, planning.chunk_bytes
    spans: list[tuple[_Span, int]] = []
    with _opened(path, name) as reader:
        schema, column = reader.schema, ""
        for number, batch in enumerate(_batches(reader, 0)):
            if not len(batch):
                continue
            batch.validate()
            column = column or choose_column(schema, name, reading.column, planning.notes)
            start = 0
            for part in in_parts(pa.table(batch), column, size):
                spans.append((_Span(number, start, len(part)), max(part.nbytes, len(part))))
                start += len(part)
    return [ArrowRows(name, schema, column, reading, path, some) for some in bundles(spans, size)]


@contextmanager
def _opened(path: str, name: str) -> Iterator[Any]:
    """The file is mapped, so a batch that is not compressed costs nothing until it is used."""
    with readable(name), pa.memory_map(path) as file:
        is_file = file.read_at(len(ARROW_FILE), 0) == ARROW_FILE
        file.seek(0)
        yield pa.ipc.open_file(file) if is_file else pa.ipc.open_stream(file)


def _batches(reader: Any, first: int) -> Iterator[Any]:
    if isinstance(reader, pa.ipc.RecordBatchFileReader):
        return map(reader.get_batch, range(first, reader.num_record_batches))
    return islice(reader, first, None)
