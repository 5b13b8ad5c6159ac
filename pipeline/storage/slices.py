"""Arrays in plain files. Tasks exchange these descriptions, and never the arrays themselves."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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

    def read_into(self, array: NDArray[Any]) -> None:
        """Fill an array of its length and type."""
        if room := array.view(np.uint8).data:
            with open(self.path, "rb", buffering=0) as file:
                file.seek(self.offset)
                while room:
                    if not (got := file.readinto(room)):
                        raise Error(f"{self.path} is shorter than when it was written.")
                    room = room[got:]


def read_joined(slices: Sequence[Slice], spare: int = 0) -> NDArray[Any]:
    """One array from slices of one type, with room for `spare` more items."""
    array, done = np.empty(sum(part.length for part in slices) + spare, slices[0].dtype), 0
    for part in slices:
        part.read_into(array[done : done + part.length])
        done += part.length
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
