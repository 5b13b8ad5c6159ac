"""Arrays in plain files. Tasks exchange these descriptions, and never the arrays themselves."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smoothing.errors import Error


class Slice(NamedTuple):
    path: str
    offset: int  # in bytes
    length: int  # in items
    dtype: np.dtype[Any]

    def part(self, start: int, stop: int) -> "Slice":
        return Slice(self.path, self.offset + start * self.dtype.itemsize, stop - start, self.dtype)

    def read(self) -> NDArray[Any]:
        return read_joined([self])

    def copy_to(self, sink: BinaryIO) -> None:
        """Append it to an open file, within the system's kernel where that is possible."""
        done, size = 0, self.length * self.dtype.itemsize
        if size and hasattr(os, "copy_file_range"):
            sink.flush()
            with open(self.path, "rb") as source, suppress(OSError):
                files = source.fileno(), sink.fileno()
                while copied := os.copy_file_range(*files, size - done, self.offset + done):
                    done += copied
        sink.write(Slice(self.path, self.offset + done, size - done, np.dtype("u1")).read().data)


def read_joined(slices: Sequence[Slice], spare: int = 0) -> NDArray[Any]:
    """One array from slices of one type, with room for `spare` more items."""
    array = np.empty(sum(piece.length for piece in slices) + spare, slices[0].dtype)
    room = array.view(np.uint8).data
    for piece in slices:
        if left := piece.length * piece.dtype.itemsize:
            with open(piece.path, "rb", buffering=0) as file:
                file.seek(piece.offset)
                while left:
                    if not (got := file.readinto(room[:left])):
                        raise Error(f"{piece.path} is shorter than when it was written.")
                    room, left = room[got:], left - got
    return array


def write_slices(path: Path, arrays: Sequence[NDArray[Any]]) -> list[Slice]:
    slices = []
    with appearing(path) as file:
        for array in arrays:
            slices.append(Slice(str(path), file.tell(), array.size, array.dtype))
            file.write(np.ravel(array).data)
    return slices


@contextmanager
def appearing(path: Path) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all, even if two tasks write it at once."""
    partial = f"{path}.{uuid.uuid4().hex}.partial"
    try:
        with open(partial, "wb") as file:
            yield file
        os.replace(partial, path)
    except BaseException as error:
        Path(partial).unlink(missing_ok=True)
        if isinstance(error, OSError) and not error.filename:
            error.filename = str(path)
        raise


def discard_partial(folder: Path) -> None:
    """What writers that were killed have left in it."""
    for path in folder.rglob("*.partial") if folder.is_dir() else ():
        path.unlink(missing_ok=True)
