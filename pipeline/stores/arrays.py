"""Zarr 3 arrays of one uncompressed chunk.

Such a chunk is a raw file, so it can be streamed together from parts, read in part, and mapped.
It also lets us see a missing or short chunk, which the zarr library would read as zeros.
An array in any other layout is read through `recoded`.
"""

import json
import math
import mmap
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from pipeline.storage.disk import new_local_file
from pipeline.storage.slices import Slice
from pipeline.stores.manifest import ZARR_METADATA, damaged, tokenizer_content
from pipeline.stores.recoded import raw_copy
from pipeline.stores.schema import TABLE_ARRAYS, TOKENIZER_FILE, WORD_BYTES, WORD_OFFSETS, Array
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import MARKERS
from smoothing.statistics.tables import Table

_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}]


class Stored(NamedTuple):
    chunk: Slice
    shape: tuple[int, ...]

    def read(self) -> NDArray[Any]:
        return self.chunk.read().reshape(self.shape)

    def map(self) -> NDArray[Any]:
        """Read-only, and in constant time."""
        if not self.chunk.length:
            return np.frombuffer(b"", self.chunk.dtype).reshape(self.shape)
        with open(self.chunk.path, "rb") as file:
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self.chunk.dtype, mapping)


def release_pages(mapped: NDArray[Any]) -> None:
    """The array stays usable: its pages come back from the file when next read."""
    mapping = cast(object, mapped.base)
    if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def write_group(path: Path, attributes: dict[str, Any] | None = None) -> None:
    """If the attributes are a manifest, the file of its tokenizer is written before them."""
    if content := tokenizer_content(attributes or {}):
        write_array(path, TOKENIZER_FILE, np.frombuffer(content, np.uint8))
    _write_metadata(path, {"node_type": "group", "attributes": attributes or {}})


def write_array(group: Path, array: Array, values: NDArray[Any]) -> None:
    write_joined(group, array, [values], values.shape)


def write_joined(
    group: Path,
    array: Array,
    parts: Iterable[NDArray[Any] | Slice],
    shape: tuple[int, ...] | None = None,
    largest: int = 0,
) -> None:
    """Write the parts end to end. `largest` bounds the values, where the type has to be chosen."""
    dtype = array.dtype_for(largest)
    path = group / array.name
    if path.parent != group:
        write_group(path.parent)
    path.mkdir(parents=True, exist_ok=True)
    with new_local_file(path / _chunk_name(array)) as file:
        for part in parts:
            values = part.read() if isinstance(part, Slice) else np.ravel(part)
            file.write(values.astype(dtype, copy=False).data)
        file.flush()
        shape = shape or (os.fstat(file.fileno()).st_size // dtype.itemsize,)
    metadata = {
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        **_layout(shape),
        "fill_value": 0,
        "dimension_names": array.dimensions,
        "attributes": {"description": array.meaning},
    }
    _write_metadata(path, metadata)


def open_array(group: Path, array: Array) -> Stored:
    path = group / array.name
    chunk = path / _chunk_name(array)
    try:
        if (metadata := _read_metadata(path)) is None or not _is_raw(metadata, chunk):
            chunk, dtype, shape = raw_copy(path, array)
        else:
            shape, name = tuple(map(int, metadata["shape"])), metadata["data_type"]
            if name not in array.dtypes or len(shape) != len(array.dimensions):
                raise damaged(path, "its type or dimensions are not those that were written")
            dtype = np.dtype(name)
        length = math.prod(shape)
        size = chunk.stat().st_size if length else 0
    except FileNotFoundError as error:
        raise damaged(path, f"{error.filename} is missing") from None
    except (ValueError, KeyError, TypeError):
        raise damaged(path, f"its {ZARR_METADATA} cannot be read") from None
    if size != (expected := length * dtype.itemsize):
        raise damaged(chunk, f"it has {size:,} bytes and should have {expected:,}")
    return Stored(Slice(str(chunk), 0, length, dtype), shape)


def _read_metadata(path: Path) -> dict[str, Any] | None:
    """None for an array in Zarr's format 2."""
    try:
        return dict(json.loads((path / ZARR_METADATA).read_bytes()))
    except FileNotFoundError:
        if (path / ".zarray").exists():
            return None
        raise


def _is_raw(metadata: dict[str, Any], chunk: Path) -> bool:
    """Whether the array is laid out as we write it."""
    if any(metadata[key] != value for key, value in _layout(metadata["shape"]).items()):
        return False
    # We write every chunk. Other tools, which order the keys otherwise, leave out one of zeros.
    return list(metadata)[:3] == ["zarr_format", "node_type", "shape"] or chunk.exists()


def _layout(shape: Sequence[int]) -> dict[str, Any]:
    chunk_shape = [max(size, 1) for size in shape]
    return {
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": _CODECS,
    }


def write_table(group: Path, table: Table, axes: Sequence[str], quantities: Sequence[str]) -> None:
    for array, values in zip(TABLE_ARRAYS, table, strict=True):
        write_array(group, array, values)
    write_group(group, {"row": axes[0], "column": axes[1], "quantities": quantities})


def read_table(group: Path) -> Table:
    return Table(*(open_array(group, array).read() for array in TABLE_ARRAYS))


def write_words(store: Path, words: Words) -> None:
    write_array(store, WORD_BYTES, words.data)
    write_array(store, WORD_OFFSETS, words.offsets)


def map_words(store: Path) -> Words:
    return Words(open_array(store, WORD_BYTES).map(), open_array(store, WORD_OFFSETS).map())


def checked_words(words: Words, store: Path) -> Words:
    """For a caller that is about to follow the offsets."""
    data, offsets = words
    fits = words.size >= len(MARKERS) and offsets[0] == 0 and offsets[-1] == len(data)
    if not fits or (np.diff(offsets) <= 0).any():
        raise damaged(store / WORD_OFFSETS.name, "its offsets do not rise through the words")
    return words


def _chunk_name(array: Array) -> str:
    return "c" + ".0" * len(array.dimensions)


def _write_metadata(path: Path, metadata: dict[str, Any]) -> None:
    path.mkdir(parents=True, exist_ok=True)
    with new_local_file(path / ZARR_METADATA) as file:
        file.write(json.dumps({"zarr_format": 3, **metadata}, allow_nan=False).encode())
