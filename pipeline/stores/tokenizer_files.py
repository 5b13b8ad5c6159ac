"""Reading the copy that a store keeps of its tokenizer's file.

The copy is written with the manifest, by `arrays.write_group` or `corpus.finish_parquet`.
"""

from pathlib import Path

from pipeline.stores import schema
from pipeline.stores.arrays import open_array
from pipeline.stores.manifest import CORPUS_TOKENIZER, Manifest, damaged
from pipeline.tokenizers.files import TokenizerFile
from pipeline.tokenizers.tokenizer import Tokenizer


def stored_tokenizer(manifest: Manifest, store: Path) -> Tokenizer:
    """Return a store's tokenizer. Any store that inherits the manifest's record gets a copy too."""
    tokenizer = Tokenizer.recorded(record := manifest["tokenizer"], store, look_for_file=False)
    if not tokenizer.file or record.get("file_missing"):
        return tokenizer
    file = TokenizerFile.of(tokenizer.file.name, _content(store, manifest["kind"]))
    if file != tokenizer.file:
        raise damaged(store, f"its copy of {file.name} has changed")
    tokenizer = tokenizer.with_file(file)
    manifest["tokenizer"] = tokenizer.record
    return tokenizer


def _content(store: Path, kind: str) -> bytes:
    if kind != "corpus":
        return open_array(store, schema.TOKENIZER_FILE).read().tobytes()
    try:
        return (store / CORPUS_TOKENIZER).read_bytes()
    except FileNotFoundError:
        raise damaged(store, f"{CORPUS_TOKENIZER} is missing") from None
