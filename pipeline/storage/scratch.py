"""Scratch storage, which holds everything that the tasks of a run pass to each other.

It asks no more than an object store offers: an object is written whole and once, read by ranges,
and deleted. Nothing is listed, renamed, locked or mapped. To add a kind of storage, write a class
with the methods of `Scratch` and enter it in `SCRATCH_BY_SCHEME`.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

from pipeline.storage.disk import LocalDisk

_SWEEPER_THREADS = 4


class Scratch(Protocol):
    """A kind of scratch storage. Many threads and processes use it at once."""

    def write(self, url: str) -> AbstractContextManager[BinaryIO]:
        """Give a stream whose bytes become the object if the block ends without an error.

        A task may run twice, so two writers may race. Either one's whole object may win.
        """

    def read(self, url: str) -> bytes:
        """Return a whole object, or raise `FileNotFoundError`."""

    def read_into(self, url: str, offset: int, buffer: memoryview) -> None:
        """Fill the whole buffer with the object's bytes from `offset` on."""

    def delete(self, url: str) -> None:
        """Delete an object, or a folder with all that is in it. It may be gone already."""

    def make_folder(self, url: str) -> None:
        """Prepare for objects to be written below this URL, if the storage needs that."""


SCRATCH_BY_SCHEME: dict[str, Scratch] = {"": LocalDisk()}


def scratch_at(url: str) -> Scratch:
    """Choose the storage by the URL's scheme. A plain path has the scheme ""."""
    return SCRATCH_BY_SCHEME[url[: max(url.find("://"), 0)]]


@dataclass(frozen=True)
class ScratchPath:
    """An object or a folder in scratch storage. On purpose, `open` and `os` do not accept it."""

    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "ScratchPath":
        return ScratchPath(f"{self.url}/{name}")

    @property
    def parent(self) -> "ScratchPath":
        return ScratchPath(self.url.rpartition("/")[0])

    def write(self) -> AbstractContextManager[BinaryIO]:
        return scratch_at(self.url).write(self.url)

    def read(self) -> bytes:
        return scratch_at(self.url).read(self.url)

    def delete(self) -> None:
        scratch_at(self.url).delete(self.url)

    def make_folder(self) -> None:
        scratch_at(self.url).make_folder(self.url)


class Sweeper:
    """Deletes used files on threads of its own, since that is mostly waiting for the storage."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_SWEEPER_THREADS, thread_name_prefix="tallygram-sweeper")

    def discard(self, paths: Iterable[ScratchPath | Path | str]) -> None:
        """Delete these files or folders soon. The run must not use their names again."""
        every = list(paths)
        for share in range(min(_SWEEPER_THREADS, len(every))):
            self._threads.submit(_delete, every[share::_SWEEPER_THREADS])

    def close(self) -> None:
        self._threads.shutdown()


def _delete(paths: Iterable[ScratchPath | Path | str]) -> None:
    for url in map(str, paths):
        scratch_at(url).delete(url)
