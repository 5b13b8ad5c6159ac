"""From what the user names (files, folders, globs, URLs, `-`, corpora) to a list of files."""

import glob
import hashlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.stores import remote
from pipeline.stores.corpus import corpus_tokenizer, listed_files
from pipeline.stores.manifest import DESCRIPTIONS, kind_of
from pipeline.text import urls
from pipeline.text.tokenizer import Tokenizer
from smoothing.errors import DataWarning, Error, UsageError


class Source(NamedTuple):
    name: str  # for messages
    location: str  # an absolute path, a URL, or - for standard input
    corpus: Tokenizer | None = None  # of the corpus that it is a part of
    version: str | None = None  # of a file at a URL, if its server tells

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
            return urls.open_url(self.location)
        return open(self.location, "rb")


def find_sources(names: Sequence[str]) -> list[Source]:
    """In the order given, the files of each folder and glob sorted."""
    if not names:
        raise UsageError("no input was given.")
    return [source for name in names for source in _expand(name)]


def fingerprint(sources: Sequence[Source]) -> str | None:
    """Changes when a file is moved or written to. Streams have none."""
    facts: list[object] = []
    for source in sources:
        if source.is_file:
            stat = os.stat(source.location)
            facts.append((source.location, stat.st_size, stat.st_mtime_ns))
        elif source.version:
            facts.append((source.location, source.version))
        else:
            return None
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


def _walk(path: Path, above: frozenset[str] = frozenset()) -> Iterator[Source]:
    if not path.is_dir():
        yield Source(str(path), os.path.abspath(path))
    elif (kind := kind_of(path)) == "corpus":
        tokenizer = corpus_tokenizer(path)
        for file in listed_files(path, "corpus"):
            yield Source(str(file), os.path.abspath(file), tokenizer)
    elif kind == "scores":
        yield from (Source(str(file), os.path.abspath(file)) for file in listed_files(path))
    elif kind:
        raise Error(f"{path} is {DESCRIPTIONS[kind]}, not text.")
    elif (real := os.path.realpath(path)) not in above:  # or a link has led in a circle
        for entry in sorted(path.iterdir()):
            if _is_hidden(entry.name):
                continue
            if (kind := kind_of(entry)) in (None, "corpus", "scores"):
                yield from _walk(entry, above | {real})
            else:  # most likely the output of an earlier run
                message = f"{entry} is {DESCRIPTIONS[kind]}, not text, and is passed over."
                warnings.warn(message, DataWarning, stacklevel=2)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name in ("_SUCCESS", "_metadata", "_common_metadata")


def _expand_url(url: str) -> list[Source]:
    sources: list[Source] = []
    for match in urls.matching(url):
        files = urls.files_at(match)
        if files.keys() & remote.MANIFESTS:
            sources += _walk(remote.local_store(match))
            continue
        for name, version in files.items():
            if not any(map(_is_hidden, name.split("/"))):
                whole = urls.within(match, name)
                sources.append(Source(whole, whole, version=version))
    if not sources:
        raise Error(f"{url}: no such file or folder.")
    return list(dict.fromkeys(sources))
