"""A corpus: a folder of ordinary Parquet files, a row a sentence, and a manifest.

Scored documents are kept in the same way.
"""

import json
from pathlib import Path
from typing import Any

from pipeline.running.slices import appearing
from pipeline.stores.manifest import CORPUS_MANIFEST, Manifest, damaged, new_manifest, read_manifest
from pipeline.text.shards import Shard, lists_of_shard
from pipeline.text.tokenizer import check_tokenizer


def write_shard(folder: Path, number: int, shard: Shard) -> dict[str, Any]:
    """Gives the shard's entry in the manifest."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.table({"tokens": lists_of_shard(shard)})
    path = folder / f"part-{number:06}.parquet"
    with appearing(path) as file:
        # Without Arrow's own schema in the file, every reader sees plain lists of strings.
        pq.write_table(table, file, store_schema=False, write_statistics=False, compression="zstd")
    size = path.stat().st_size
    return {"file": path.name, "bytes": size, "sentences": len(table), "tokens": len(shard.tokens)}


def finish_parquet(folder: Path, kind: str, shards: list[dict[str, Any]], facts: Manifest) -> None:
    totals = {
        key: sum(shard[key] for shard in shards)
        for key in shards[0]
        if key not in ("file", "bytes")
    }
    manifest = new_manifest(kind, **totals, **facts, shards=shards)
    with appearing(folder / CORPUS_MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())


def corpus_files(folder: Path) -> list[Path]:
    check_tokenizer(read_manifest(folder, "corpus")["tokenizer"], folder)
    return listed_files(folder, "corpus")


def listed_files(folder: Path, kind: str = "scores") -> list[Path]:
    manifest = read_manifest(folder, kind)
    files = [folder / Path(shard["file"]).name for shard in manifest["shards"]]
    for file, shard in zip(files, manifest["shards"], strict=True):
        if not file.exists():
            raise damaged(folder, f"{file.name} is missing")
        if (size := file.stat().st_size) != shard["bytes"]:
            raise damaged(file, f"it has {size:,} bytes and should have {shard['bytes']:,}")
    return files
