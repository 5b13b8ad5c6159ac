"""The counts of a statistics store as a table: unigrams first, and then each higher order."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.model_files.limitations import require_plain_words
from pipeline.running.runner import Runner
from pipeline.storage.compression import COMPRESSORS, decompressor
from pipeline.storage.signatures import HEAD_BYTES
from pipeline.stores.partitions import StoredPartition
from pipeline.stores.statistics import StatisticsStore
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import BOS, EOS, Counts, Ids

SCHEMA = pa.schema(
    [("tokens", pa.list_(pa.string())), ("order", pa.int8()), ("count", pa.int64())],
    {"generator": "tallygram"},
)


@dataclass(frozen=True)
class _Formatter:
    store: StatisticsStore
    suffix: str | None  # of a TSV file, for its compression; None for Parquet

    def __call__(self, job: tuple[int, StoredPartition | None]) -> Any:
        order, stored = job
        rows, counts = _ngrams(stored, order) if stored else _unigrams(self.store)
        words = self.store.words.to_arrow().take(rows.reshape(-1))
        tokens = pa.LargeListArray.from_arrays(np.arange(len(rows) + 1) * order, words)
        if self.suffix is None:
            return pa.table([tokens, np.full(len(rows), order), counts], SCHEMA.names).cast(SCHEMA)
        space, tab, end, nothing = (pa.scalar(s, pa.large_string()) for s in (" ", "\t", "\n", ""))
        fields = pc.binary_join(tokens, space), tab, pa.array(counts).cast(pa.large_string()), end
        text = Words.from_arrow(pc.binary_join_element_wise(*fields, nothing)).data.tobytes()
        # A reader would drop a U+FEFF that begins a line, as a byte-order mark.
        text = (b"\n" + text).replace(b"\n" + BOM_UTF8, b"\n " + BOM_UTF8)[1:]
        return COMPRESSORS.get(self.suffix, bytes)(text)


def write_counts(
    store: StatisticsStore, sink: BinaryIO, suffix: str | None, runner: Runner
) -> None:
    """Write TSV, compressed as `suffix` says, or Parquet if `suffix` is None."""
    if suffix is not None:
        require_plain_words(store.words, "TSV", "the counts as Parquet")
    jobs: list[tuple[int, StoredPartition | None]] = [(1, None)]
    jobs += ((n, stored) for n in range(2, store.order + 1) for stored in store.partitions_up_to(n))

    def parts() -> Iterator[Any]:
        with runner.progress.stage("Writing counts", len(jobs)) as advance:
            for part in runner.stream(_Formatter(store, suffix), jobs):
                yield part
                advance()

    if suffix is not None:
        return sink.writelines(parts())
    with pq.ParquetWriter(sink, SCHEMA, compression="zstd") as writer:
        for table in filter(len, parts()):
            writer.write_table(table)
    return None


def is_table_of_counts(path: Path) -> bool:
    """Whether `write_counts` wrote this file."""
    try:
        with open(path, "rb") as file:
            if (head := file.peek(HEAD_BYTES)).startswith(b"PAR1"):
                return bool(pq.read_schema(file).metadata == SCHEMA.metadata)
            head = open_(file).read(HEAD_BYTES) if (open_ := decompressor(head)) else head
    except Exception:  # each library has its own error for a damaged file
        return False
    return bool(re.match(rb"<s>\t(\d+)\n</s>\t\1\n", head))


def _unigrams(store: StatisticsStore) -> tuple[Ids, Counts]:
    """<s> is counted once a sentence, as other toolkits expect."""
    counts = store.unigrams.count.copy()
    counts[BOS] = counts[EOS]
    seen = np.flatnonzero(counts).astype(np.uint32)
    return seen[:, None], counts[seen]


def _ngrams(stored: StoredPartition, order: int) -> tuple[Ids, Counts]:
    levels = stored.read(order, with_tags=False).levels
    columns, context = [], levels[-1].context
    for level in reversed(levels):
        columns.append(level.context_word[context])
        context = level.parent[context]
    return np.column_stack([*columns, levels[-1].word]), levels[-1].count
