"""The one reader: from sources to pieces that tasks can read, in the order of the text.

A plain UTF-8 or Parquet file is read where it lies. Anything else is first unpacked into the run's
scratch folder, several files at once.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from pipeline.needs import BYTES_A_TEXT_BYTE
from pipeline.running.run import Run, bundles
from pipeline.running.slices import appearing
from pipeline.text.decoding import HEAD_BYTES, Reading, is_parquet, is_plain_utf8, utf8_blocks
from pipeline.text.ranges import TextPiece, split_file
from pipeline.text.shards import Piece
from pipeline.text.sources import Source


class File(NamedTuple):
    source: Source
    path: str
    is_parquet: bool


def plan_pieces(sources: Sequence[Source], reading: Reading, run: Run) -> list[Piece]:
    return run.step(_plan, readable_files(sources, reading, run), reading, run)


def discard_copies(run: Run) -> None:
    """Of all that was unpacked so far, once its pieces have been read."""
    run.sweeper.discard(run.scratch.glob("unpacked-*"))


def piece_bytes(corpus_bytes: int, run: Run) -> int:
    room = run.budget.task_room(0, 0, "reading") // 2  # the other half is for the vocabulary
    return min(
        run.sizing.bytes_per_shard(corpus_bytes, run.runner.workers), room // BYTES_A_TEXT_BYTE
    )


def _plan(files: Sequence[File], reading: Reading, run: Run) -> list[Piece]:
    sizes = [os.path.getsize(file.path) for file in files]
    shard_bytes = piece_bytes(sum(sizes), run)
    pieces: list[Piece] = []
    for parquet, group in groupby(zip(files, sizes, strict=True), lambda pair: pair[0].is_parquet):
        if parquet:
            pieces += (p for file, _ in group for p in _parquet_pieces(file, reading, shard_bytes))
        else:
            splits = (split_file(f.path, f.source.name, size, shard_bytes) for f, size in group)
            ranges = [part for split in splits for part in split]
            longest = max(ranges, key=lambda part: part.stop - part.start, default=None)
            if longest and (size := longest.stop - longest.start) > 2 * shard_bytes:
                purpose = f"reading the longest line of {longest.name}"
                run.budget.require(0, size * BYTES_A_TEXT_BYTE, purpose, ", or break the line")
            groups = bundles(((part, part.stop - part.start) for part in ranges), shard_bytes)
            pieces += (TextPiece(tuple(group), reading.keep_blank_lines) for group in groups)
    return pieces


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
    return [file or unpacked[i] for i, file in enumerate(files)]


def _in_place(source: Source, reading: Reading) -> File | None:
    if not source.is_file:
        return None
    with source.open() as stream:
        head = stream.read(HEAD_BYTES)
    if is_parquet(head) or is_plain_utf8(head, source.name, reading):
        return File(source, source.location, is_parquet(head))
    return None


def _unpack(job: tuple[int, Source], shared: tuple[Path, Reading]) -> File:
    (number, source), (folder, reading) = job, shared
    path = folder / str(number)
    with source.open() as stream, appearing(path) as copy:
        if parquet := is_parquet(stream.peek(HEAD_BYTES)):
            shutil.copyfileobj(stream, copy)
        else:
            copy.writelines(utf8_blocks(stream, source.name, reading))
    return File(source, str(path), parquet)


def _parquet_pieces(file: File, reading: Reading, shard_bytes: int) -> Iterator[Piece]:
    from pipeline.text.parquet import split_parquet

    if file.source.in_corpus:  # its blank lines were kept or dropped when it was made
        reading = replace(reading, column=None, keep_blank_lines=True)
    return split_parquet(file.path, file.source.name, reading, shard_bytes)
