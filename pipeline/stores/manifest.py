"""A store's manifest: what it is, in which format, and how it was made.

It is written last, so a folder without one is not a store.
"""

import json
from pathlib import Path
from typing import Any

from pipeline.storage.compression import unpacked_head
from pipeline.storage.signatures import HEAD_BYTES, is_arpa, is_kenlm_binary
from pipeline.tokenizers.files import Record
from smoothing.errors import Error

FORMAT_VERSIONS = {"corpus": 1, "statistics": 1, "model": 1, "scores": 1}
DESCRIPTIONS = {
    "corpus": "a tallygram corpus",
    "statistics": "a tallygram statistics store",
    "model": "a tallygram model",
    "scores": "a folder of scored documents",
    "arpa": "a model in ARPA format",
    "kenlm": "a model in KenLM's binary format",
    "report": "the folder of a tallygram report",
}
CORPUS_MANIFEST = "_manifest.json"  # readers of Parquet folders pass over names that begin with _
CORPUS_TOKENIZER = "_tokenizer_file"
ZARR_METADATA = "zarr.json"
ZARR_2_METADATA = ".zattrs"  # in a copy that another tool made in the older format
REPORT_PAGE = "report.html"
_REPORT_MARK = b'<meta name="generator" content="tallygram'

Manifest = dict[str, Any]


def new_manifest(kind: str, **facts: Any) -> Manifest:
    return {"kind": kind, "format_version": FORMAT_VERSIONS[kind], **facts}


def tokenizer_content(manifest: Manifest) -> bytes | None:
    """The file of the manifest's tokenizer, if it has one, of which the store is to keep a copy."""
    record = manifest.get("tokenizer", {})
    if "sha256" not in record or record.get("file_missing"):
        return None
    assert isinstance(record, Record), "the record has lost its file"
    return record.content


def kind_of(path: Path) -> str | None:
    """A key of DESCRIPTIONS, or None if `path` is nothing that tallygram writes."""
    if path.is_file():
        with open(path, "rb") as file:
            head = unpacked_head(file)
        return "kenlm" if is_kenlm_binary(head) else "arpa" if is_arpa(head) else None
    if (page := path / REPORT_PAGE).is_file() and _REPORT_MARK in page.read_bytes()[:HEAD_BYTES]:
        return "report"
    kind = _find_manifest(path).get("kind")
    return kind if isinstance(kind, str) and kind in FORMAT_VERSIONS else None


def read_manifest(path: Path, kind: str) -> Manifest:
    found = kind_of(path)
    if found != kind:
        raise not_a(DESCRIPTIONS[kind], path)
    manifest = _find_manifest(path)
    if (version := manifest.get("format_version")) != FORMAT_VERSIONS[kind]:
        raise Error(
            f"{path} has format version {version}, and this release reads version "
            f"{FORMAT_VERSIONS[kind]}. Upgrade tallygram."
        )
    return _Checked(manifest, path)


def store_fingerprint(path: Path) -> str:
    """Changes when the store is made anew, since its manifest then is. It takes a file too."""
    try:
        manifest = (path if path.is_file() else _zarr_manifest(path)).stat()
    except FileNotFoundError:
        raise replaced(path) from None
    return ascii((str(path), manifest.st_ino, manifest.st_mtime_ns))


def store_version(path: Path) -> tuple[int, bytes] | None:
    """The same without the inode, which some network file systems number anew while it is open."""
    try:
        return (file := _zarr_manifest(path)).stat().st_mtime_ns, file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def store_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def replaced(path: Path) -> Error:
    return Error(
        f"{path} has been overwritten or removed since it was opened.\n"
        "Open it again to use what is there now."
    )


def not_a(wanted: str, path: Path) -> Error:
    """The error for a path that is not what is `wanted`, saying what it is."""
    if not path.exists() and path.parent.name.startswith(".tallygram-"):
        return Error(
            f"{path} was temporary, and went with the object that was made without output=.\n"
            "A pickle holds only the path. To keep a model, give output= or call save()."
        )
    if not path.exists():
        return Error(f"{path}: no such file or folder.")
    if kind := kind_of(path):
        remedy = {
            "corpus": "\n`tallygram count` and `tallygram train` take a corpus.",
            "statistics": "\n`tallygram fit` makes a model from it.",
            "report": "\nThe model of a comparison is model.zarr, in that folder.",
        }
        return Error(f"{path} is {DESCRIPTIONS[kind]}, not {wanted}.{remedy.get(kind, '')}")
    if path.is_dir():
        return Error(f"{path} is not {wanted}: its manifest is missing or damaged.")
    return Error(
        f"{path} is a plain file, not {wanted}.\n"
        "From text, `tallygram train` makes a model and `tallygram count` makes statistics."
    )


def damaged(path: Path | str, problem: str) -> Error:
    return Error(f"{path} is damaged: {problem}.\nCopy the store again, or make it anew.")


class _Checked(Manifest):
    def __init__(self, facts: Manifest, path: Path) -> None:
        super().__init__(facts)
        self.path = path

    def __missing__(self, key: str) -> Any:
        raise damaged(self.path, f"its manifest lacks {key!r}")


def _zarr_manifest(path: Path) -> Path:
    return path / (ZARR_METADATA if (path / ZARR_METADATA).exists() else ZARR_2_METADATA)


def _find_manifest(path: Path) -> Manifest:
    try:
        if (path / CORPUS_MANIFEST).exists():
            return dict(json.loads((path / CORPUS_MANIFEST).read_bytes()))
        metadata = json.loads((file := _zarr_manifest(path)).read_bytes())
        return dict(metadata["attributes"] if file.name == ZARR_METADATA else metadata)
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
