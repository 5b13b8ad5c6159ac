"""Stores and files at URLs that fsspec opens.

The engine works on local files. So a remote store is read through a copy in the user's cache, and
an output is uploaded once it is whole, with its manifest last.
"""

import hashlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pipeline.stores.locations import is_url as is_url
from pipeline.stores.manifest import CORPUS_MANIFEST, REPORT_PAGE, ZARR_METADATA
from smoothing.errors import Error

MANIFESTS = (ZARR_METADATA, CORPUS_MANIFEST, REPORT_PAGE)
_VERSION_FACTS = (
    "size",
    "ETag",
    "etag",
    "LastModified",
    "mtime",
    "modify",
    "created",
    "generation",
)


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]


@contextmanager
def reaching(url: str) -> Iterator[tuple[Any, str]]:
    """The file system and the path in it."""
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url)
        system.invalidate_cache()
        yield system, path.rstrip("/")
    except ImportError as error:
        raise Error(f"{url}: {error}. For S3, install tallygram with its s3 extra.") from None
    except Error:
        raise
    except Exception as error:  # each file system has errors of its own
        raise Error(f"{url}: {error or type(error).__name__}") from None


def listing(url: str) -> dict[str, str]:
    """A version of each file, by its name within the folder. A single file has the name ""."""
    with reaching(url) as (system, path):
        found = system.find(path, detail=True)
        return {
            name[len(path) + 1 :]: digest([facts.get(key) for key in _VERSION_FACTS])
            for name, facts in sorted(found.items())
            if not name.endswith("/")
        }


def local_store(name: str | os.PathLike[str]) -> Path:
    """A path as it is. For a URL, the cached copy, fetched anew if the store has changed."""
    if not is_url(name):
        return Path(name).expanduser()
    files = listing(url := str(name))
    if not files:
        raise Error(f"{url}: no such file or folder.")
    if not files.keys() & MANIFESTS:
        raise Error(f"{url} is not a whole tallygram store: it has no manifest.")
    if any(".." in Path(file).parts or Path(file).is_absolute() for file in files):
        raise Error(f"{url} has a file whose name leads out of it.")
    if not (copy := _cached(url, files)).exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=copy.parent, prefix=".") as folder:
            targets = [Path(folder, "store", file) for file in files]
            for target in targets:
                target.parent.mkdir(parents=True, exist_ok=True)
            with reaching(url) as (system, path):
                system.get([f"{path}/{file}" for file in files], list(map(str, targets)))
            if listing(url) != files:
                raise Error(f"{url} changed while it was being read. Try again.")
            _adopt(Path(folder, "store"), copy)
    return copy


def upload(new: Path, url: str) -> None:
    """What is there already goes only after all of the new output has arrived beside it."""
    with reaching(url) as (system, path):
        old = [f"{path}/{name}" if name else path for name in listing(url)]
        names = (
            [""]
            if new.is_file()
            else [f"/{f.relative_to(new).as_posix()}" for f in new.rglob("*") if f.is_file()]
        )
        last = [name for name in names if name[1:] in MANIFESTS]
        batches = list(filter(None, ([name for name in names if name not in last], last)))
        first = f"{path}.{uuid.uuid4().hex}.partial" if old else path
        try:
            for batch in batches:
                _make_folders(system, [first + name for name in batch])
                system.put([f"{new}{name}" for name in batch], [first + name for name in batch])
            if old:
                for manifest in set(old) & {f"{path}/{name}" for name in MANIFESTS}:
                    system.rm_file(manifest)
                system.rm(path, recursive=True)
        except BaseException:
            with suppress(Exception):
                system.rm(first, recursive=True)
            raise
        if old:
            for batch in batches:
                _make_folders(system, [path + name for name in batch])
                system.copy([first + name for name in batch], [path + name for name in batch])
            system.rm(first, recursive=True)


def keep_copy(new: Path, url: str) -> None:
    """Of a store that was just uploaded, so that opening it need not fetch it."""
    copy = _cached(url, listing(url))
    with suppress(OSError):
        copy.parent.mkdir(parents=True, exist_ok=True)
        _adopt(new, copy)


def _make_folders(system: Any, files: list[str]) -> None:
    """An object store has none, and would take the request as one for a new bucket."""
    if not system.async_impl:
        for folder in {file.rpartition("/")[0] for file in files}:
            system.makedirs(folder, exist_ok=True)


def _cached(url: str, files: dict[str, str]) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "tallygram" / "stores" / digest(url.rstrip("/")) / digest(files)


def _adopt(fetched: Path, copy: Path) -> None:
    with suppress(OSError):  # another process was quicker
        fetched.rename(copy)
    for older in copy.parent.glob("[!.]*"):
        if older != copy:
            shutil.rmtree(older, ignore_errors=True)
