"""Arrays in scratch storage. Tasks pass each other a `Slice`, never the array itself."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.storage.scratch import ScratchPath, scratch_at


class Slice(NamedTuple):
    """Where a flat array lies within a scratch object, or within a file of a store."""

    path: str
    offset: int  # in bytes
    length: int  # in items
    dtype: np.dtype[Any]

    def part(self, start: int, stop: int) -> "Slice":
        return Slice(self.path, self.offset + start * self.dtype.itemsize, stop - start, self.dtype)

    def read(self) -> NDArray[Any]:
        return read_joined([self])

    def read_into(self, array: NDArray[Any]) -> None:
        """Fill an array that has this length and type, with no copy in between."""
        if buffer := array.view(np.uint8).data:
            scratch_at(self.path).read_into(self.path, self.offset, buffer)


def read_joined(slices: Sequence[Slice], spare: int = 0) -> NDArray[Any]:
    """Read slices of one type into one array, which has room for `spare` more items."""
    array, done = np.empty(sum(part.length for part in slices) + spare, slices[0].dtype), 0
    for part in slices:
        part.read_into(array[done : done + part.length])
        done += part.length
    return array


def write_slices(path: ScratchPath, arrays: Sequence[NDArray[Any]]) -> list[Slice]:
    """Write the arrays end to end as one object, and return where each of them lies."""
    slices, offset = [], 0
    with path.write() as file:
        for array in arrays:
            slices.append(Slice(path.url, offset, array.size, array.dtype))
            file.write(np.ravel(array).data)
            offset += array.nbytes
    return slices
