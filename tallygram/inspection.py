"""What a corpus, a statistics store or a model holds."""

from copy import deepcopy
from pathlib import Path
from typing import Any

from pipeline import verify as verification
from pipeline.models.kenlm.model import KenlmBinary
from pipeline.storage.errors import plain_os_errors
from pipeline.stores.manifest import (
    FORMAT_VERSIONS,
    Manifest,
    kind_of,
    not_a,
    read_manifest,
    store_bytes,
)
from pipeline.stores.remote import local_store
from tallygram.loading import model_source, open_model
from tallygram.settings.options import Settings, StrPath

_INTERNAL = ("contexts", "form")


def info(path: StrPath, *, verify: bool = False) -> dict[str, Any]:
    """Describe a corpus, a statistics store, a model or a folder of scored documents.

    Args:
        path: The store, an ARPA file or a KenLM binary.
        verify: Read the whole store. Damage then raises an `Error` that names the file.

    Returns:
        Its kind, format version, settings and sizes, and for a model its fitted parameters.

    Examples:
        >>> facts = tallygram.info(model.path, verify=True)
        >>> facts["kind"], facts["method"], facts["ngrams"]
        ('model', 'kneser-ney', [15, 23])
    """
    with plain_os_errors():
        store, is_file = Path(path).expanduser(), model_source(path, settings := Settings())
        if is_file:
            model, _kept = open_model(path, settings)  # this checks all of an ARPA file
            if verify and isinstance(model, KenlmBinary):
                model.verify_whole()
            size = store.stat().st_size if store.is_file() else None
            return described(model.manifest, model.path) | {"bytes": size}
        store = local_store(path)
        kind = kind_of(store)
        if kind not in FORMAT_VERSIONS:
            raise not_a("a corpus, a statistics store or a model", store)
        facts = read_manifest(store, kind)
        verification.verify(store, kind, whole=verify)
    return described(facts, store)


def described(manifest: Manifest, store: Path) -> dict[str, Any]:
    facts = deepcopy({key: value for key, value in manifest.items() if key not in _INTERNAL})
    if "shards" in facts:
        facts["shards"] = len(facts["shards"])
    with plain_os_errors():
        return facts | {"bytes": store_bytes(store)}
