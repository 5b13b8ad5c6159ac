"""From pieces of input to a corpus: a task and a Parquet file for each piece."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.counting.staging import require_text
from pipeline.running.run import Run
from pipeline.stores.corpus import finish_parquet, write_shards
from pipeline.stores.manifest import Manifest
from pipeline.text.shards import Piece


def ingest(
    pieces: Sequence[Piece], name: str, folder: Path, provenance: Manifest, run: Run
) -> None:
    folder.mkdir(exist_ok=True)
    shards = run.runner.map("Ingesting", _ingest, list(enumerate(pieces)), folder)
    require_text(sum(shard["tokens"] - shard["sentences"] for shard in shards), name)
    finish_parquet(folder, "corpus", shards, provenance)


def _ingest(job: tuple[int, Piece], folder: Path) -> dict[str, Any]:
    number, piece = job
    return write_shards(folder, number, piece.shards())
