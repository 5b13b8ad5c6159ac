"""From sources to local files of UTF-8 or Parquet, which tasks can read in parts.

Such a file is read where it lies. Anything else is first unpacked into the run's scratch folder,
several files at once.
"""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pipeline.running.run import Run
from pipeline.running.slices import appearing
from pipeline.text.decoding import (
    HEAD_BYTES,
    MAX_LINE_BYTES,
    Reading,
    is_parquet,
    is_plain_utf8,
    utf8_blocks,
    warn_of_guess,
)
from pipeline.text.ranges import Range, line_too_long, whole_file
from pipeline.text.sources import Source

_KEPT_BYTES = 256


class File(NamedTuple):
    source: Source
    path: str
    size: int
    head: bytes  # its first bytes
    was_guessed: bool = False  # its encoding

    @property
    def is_parquet(self) -> bool:
        return is_parquet(self.head)

    def whole(self) -> Range:
        return whole_file(self.path, self.source.name, self.size)


def readable_files(sources: Sequence[Source], reading: Reading, run: Run) -> list[File]:
    run.runner.check_visible([Path(source.location) for source in sources if source.is_file])
    files = [_in_place(source, reading) for source in sources]
    jobs = [(i, source) for i, source in enumerate(sources) if files[i] is None]
    shared = run.folder("unpacked"), reading
    # Only this process can read its own pipes.
    unpacked = {
        job[0]: _unpack(job, shared) for job in jobs if not (job[1].is_file or job[1].is_url)
    }
    if rest := [job for job in jobs if job[0] not in unpacked]:
        results = run.runner.map("Unpacking", _unpack, rest, shared)
        unpacked.update(zip((i for i, _ in rest), results, strict=True))
    if guessed := [file.source.name for file in unpacked.values() if file.was_guessed]:
        warn_of_guess(guessed[0] + f", like {len(guessed) - 1} more," * (len(guessed) > 1))
    return [file or unpacked[i] for i, file in enumerate(files)]


def discard_copies(run: Run) -> None:
    """Of all that was unpacked so far, once it has been read."""
    run.sweeper.discard(run.scratch.glob("unpacked-*"))


def _in_place(source: Source, reading: Reading) -> File | None:
    if not source.is_file:
        return None
    with source.open() as stream:
        head = stream.read(HEAD_BYTES)
        if is_parquet(head) or is_plain_utf8(head, stream, source.name, reading):
            return File(
                source, source.location, os.path.getsize(source.location), head[:_KEPT_BYTES]
            )
    return None


def _unpack(job: tuple[int, Source], shared: tuple[Path, Reading]) -> File:
    (number, source), (folder, reading) = job, shared
    path, in_line = folder / str(number), 0
    guesses: list[str] = []
    with source.open() as stream, appearing(path) as copy:
        if is_parquet(stream.peek(HEAD_BYTES)):
            shutil.copyfileobj(stream, copy)
        else:
            for block in utf8_blocks(stream, source.name, reading, guesses.append):
                in_line = 0 if b"\n" in block or b"\r" in block else in_line + len(block)
                if in_line > MAX_LINE_BYTES:  # before it fills the disk
                    raise line_too_long(source.name)
                copy.write(block)
    with open(path, "rb") as file:
        return File(source, str(path), path.stat().st_size, file.read(_KEPT_BYTES), bool(guesses))
