"""From sources to local files that tasks can read in parts: UTF-8, or a binary format.

Such a file is read in place. Anything else is first unpacked into a folder of the run, several
files at once. An archive stands for the files in it.
"""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.readers.files.archives import extract_tar, extract_zip
from pipeline.readers.files.decoding import (
    decompressed,
    is_plain_utf8,
    unpacking,
    utf8_blocks,
    warn_of_guess,
)
from pipeline.readers.files.ranges import MAX_LINE_BYTES, Range, line_too_long, whole_file
from pipeline.readers.files.sources import Source, members
from pipeline.readers.reading import Reading
from pipeline.readers.registry import is_binary
from pipeline.running.run import Run
from pipeline.storage.disk import discard_partial, new_local_file
from pipeline.storage.locations import split_chain
from pipeline.storage.signatures import HEAD_BYTES, is_kenlm_binary, is_tar, is_zip
from smoothing.errors import Error

_KEPT_BYTES = 256
_MOST_NESTED_ARCHIVES = 3


class File(NamedTuple):
    """A source as a local file. `path` is the source itself, or an unpacked copy."""

    source: Source
    path: str
    size: int
    head: bytes  # its first bytes
    was_guessed: bool = False  # its encoding was guessed

    def is_named(self, *suffixes: str) -> bool:
        """Whether its name has one of the suffixes, apart from compression and a URL's query."""
        name = self.source.name
        name = split_chain(name)[0] if self.source.is_url else name
        return re.sub(r"(\.(gz|zst|zstd|bz2|xz|tar|zip))+$", "", name.lower()).endswith(
            tuple(f".{suffix}" for suffix in suffixes)
        )

    def whole(self) -> Range:
        return whole_file(self.path, self.source.name, self.size)


class _Extracted(NamedTuple):
    archive: Source
    folder: Path


def readable_files(
    sources: Sequence[Source], reading: Reading, run: Run, depth: int = 0
) -> list[File]:
    """Unpack the sources that need it. `depth` counts the archives around them."""
    run.runner.check_visible([Path(source.location) for source in sources if source.is_file])
    in_place = [_in_place(source, reading) for source in sources]
    jobs = [(i, source) for i, source in enumerate(sources) if in_place[i] is None]
    shared = run.local_folder("unpacked"), reading
    # Only this process can read its own pipes.
    unpacked = {
        job[0]: _unpack(job, shared) for job in jobs if not (job[1].is_file or job[1].is_url)
    }
    if rest := [job for job in jobs if job[0] not in unpacked]:
        results = run.runner.map("Unpacking", _unpack, rest, shared)
        unpacked.update(zip((i for i, _ in rest), results, strict=True))
    if guessed := [
        f.source.name for f in unpacked.values() if isinstance(f, File) and f.was_guessed
    ]:
        warn_of_guess(guessed[0] + f", like {len(guessed) - 1} more," * (len(guessed) > 1))
    files: list[File] = []
    for i, file in enumerate(in_place):
        found = file or unpacked[i]
        files += (
            [found] if isinstance(found, File) else run.step(_inside, found, reading, run, depth)
        )
    return files


def discard_copies(run: Run) -> None:
    """Delete all the copies that were unpacked so far. Call it once they have been read."""
    run.sweeper.discard(run.local_root.glob("unpacked-*"))


def copy_of(source: Source, path: Path, was_guessed: bool = False) -> File:
    with open(path, "rb") as file:
        return File(source, str(path), path.stat().st_size, file.read(_KEPT_BYTES), was_guessed)


def _inside(extracted: _Extracted, reading: Reading, run: Run, depth: int) -> list[File]:
    name = extracted.archive.name
    if depth == _MOST_NESTED_ARCHIVES:
        raise Error(f"{name} lies within too many other archives. Unpack them first.")
    discard_partial(extracted.folder)
    return readable_files(members(name, extracted.folder), reading, run, depth + 1)


def _in_place(source: Source, reading: Reading) -> File | None:
    if not source.is_file:
        return None
    with source.open() as stream:
        head = stream.read(HEAD_BYTES)
        if is_zip(head) or is_tar(head):
            return None
        if _is_kept_as_it_is(head, reading) or is_plain_utf8(head, stream, source.name, reading):
            return File(
                source, source.location, os.path.getsize(source.location), head[:_KEPT_BYTES]
            )
    return None


def _unpack(job: tuple[int, Source], shared: tuple[Path, Reading]) -> File | _Extracted:
    (number, source), (folder, reading) = job, shared
    path, name = folder / str(number), source.name
    guesses: list[str] = []
    with source.open() as packed, unpacking(name):
        head, stream = decompressed(packed)
        if is_tar(head) and not reading.is_model:
            extract_tar(stream, name, path)
            return _Extracted(source, path)
        if is_zip(head) and not reading.is_model:
            is_there = source.is_file and _is_zip_file(source)
            archive = source.location if is_there else _copied(stream, path.with_suffix(".zip"))
            extract_zip(archive, name, path)
            return _Extracted(source, path)
        if _is_kept_as_it_is(head, reading):
            _copied(stream, path)
        else:
            _write_text(utf8_blocks(stream, name, reading, guesses.append), name, path)
    return copy_of(source, path, bool(guesses))


def _is_kept_as_it_is(head: bytes, reading: Reading) -> bool:
    return is_binary(head) or (reading.is_model and is_kenlm_binary(head))


def _is_zip_file(source: Source) -> bool:
    """Whether the file itself is a zip archive, and not a compressed copy of one."""
    with source.open() as file:
        return is_zip(file.read(HEAD_BYTES))


def _copied(stream: Any, path: Path) -> Path:
    with new_local_file(path) as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
    return path


def _write_text(blocks: Any, name: str, path: Path) -> None:
    in_line = 0
    with new_local_file(path) as copy:
        for block in blocks:
            in_line = 0 if b"\n" in block or b"\r" in block else in_line + len(block)
            if in_line > MAX_LINE_BYTES:  # before it fills the disk
                raise line_too_long(name)
            copy.write(block)
