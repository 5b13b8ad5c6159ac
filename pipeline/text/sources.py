"""From what the user names (files, folders, globs, URLs, `-`, corpora) to a list of files."""

import glob
import hashlib
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.stores.corpus import corpus_files
from pipeline.stores.manifest import DESCRIPTIONS, kind_of
from smoothing.errors import DataWarning, Error, UsageError

_JSON_LINES = re.compile(r"\.(jsonl|ndjson)(\.\w+)?$")


class Source(NamedTuple):
    name: str  # for messages
    location: str  # an absolute path, a URL, or - for standard input
    in_corpus: bool = False

    @property
    def is_url(self) -> bool:
        return "://" in self.location

    @property
    def is_file(self) -> bool:
        return self.location != "-" and not self.is_url and os.path.isfile(self.location)

    def open(self) -> AbstractContextManager[Any]:
        if self.location == "-":
            return nullcontext(sys.stdin.buffer)
        if self.is_url:
            import fsspec

            return io.BufferedReader(fsspec.open(self.location).open())
        return open(self.location, "rb")


def find_sources(names: Sequence[str]) -> list[Source]:
    """In the order given, the files of each folder and glob sorted."""
    if not names:
        raise UsageError("no input was given.")
    sources = [source for name in names for source in _expand(name)]
    for source in sources:
        if _JSON_LINES.search(source.name):
            raise Error(f"{source.name} is JSON Lines. Give its text as plain text or as Parquet.")
    return sources


def fingerprint(sources: Sequence[Source]) -> str | None:
    """Changes when a file is moved or written to. Streams have none."""
    if not all(source.is_file for source in sources):
        return None
    stats = [(source.location, os.stat(source.location)) for source in sources]
    facts = [(location, stat.st_size, stat.st_mtime_ns) for location, stat in stats]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _expand(name: str) -> list[Source]:
    if name == "-":
        return [Source("standard input", "-")]
    if "://" in name:
        return _expand_url(name)
    path = os.path.expanduser(name)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
    if not matches:
        raise Error(f"{name}: no such file or folder.")
    # A recursive glob matches both a folder and the files in it.
    sources = list(dict.fromkeys(source for match in matches for source in _walk(Path(match))))
    if not sources:
        raise Error(f"{name} is a folder with no files of text in it.")
    return sources


def _walk(path: Path) -> Iterator[Source]:
    if not path.is_dir():
        yield Source(str(path), os.path.abspath(path))
    elif (kind := kind_of(path)) == "corpus":
        yield from (Source(str(file), os.path.abspath(file), True) for file in corpus_files(path))
    elif kind:
        raise Error(f"{path} is {DESCRIPTIONS[kind]}, not text.")
    else:
        for entry in sorted(path.iterdir()):
            if entry.name.startswith("."):
                continue
            if (kind := kind_of(entry)) in (None, "corpus"):
                yield from _walk(entry)
            else:  # most likely the output of an earlier run
                message = f"{entry} is {DESCRIPTIONS[kind]}, not text, and is passed over."
                warnings.warn(message, DataWarning, stacklevel=2)


def _expand_url(url: str) -> list[Source]:
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url)
        paths = system.glob(path) if "*" in path else [path]
        files = sorted(file for match in paths for file in system.find(match))
    except (ImportError, OSError, ValueError) as error:
        raise Error(f"{url} cannot be opened: {error}") from None
    if not files:
        raise Error(f"{url}: no such file or folder.")
    return [Source(url, url) for url in map(system.unstrip_protocol, files)]
