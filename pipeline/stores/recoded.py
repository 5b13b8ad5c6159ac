"""Arrays that another Zarr tool has copied, with its own chunks, codecs, byte order or format.

The engine maps raw files. So zarr decodes such an array once, into a raw file in the user's cache.
"""

import math
import os
import tempfile
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.storage.cache import adopt, cache_folder, digest
from pipeline.stores import schema
from pipeline.stores.manifest import damaged
from smoothing.errors import DataWarning, Error

_BLOCK_BYTES = 1 << 24
_USUAL_ZEROS = 64  # in a row, in any array that can hold them
# No two neighbours in these are 0, so a missing chunk is a lost one.
_WITHOUT_ZEROS = {
    *(array.name for array in (schema.WORD_OFFSETS, schema.NGRAM_WORD)),
    *(array.name for array in (schema.CONTEXT_FOLLOWERS, schema.CONTEXT_CHILDREN)),
    *(schema.WORD_BYTES.name, "word", "count"),
}
_OFTEN_ZERO = {array.name for array in (*schema.TABLE_ARRAYS, schema.PREDECESSORS)}


def raw_copy(path: Path, array: schema.Array) -> tuple[Path, np.dtype[Any], tuple[int, ...]]:
    """The file, and the type and shape of its items."""
    import zarr

    try:
        source = zarr.open_array(path, mode="r")
    except Exception as error:  # each codec has errors of its own
        raise damaged(path, f"zarr cannot open it ({error})") from None
    if source.dtype.name not in array.dtypes or source.ndim != len(array.dimensions):
        raise damaged(path, "its type or dimensions are not those that were written")
    dtype = np.dtype(source.dtype.name)
    files = {f.relative_to(path).as_posix(): f.stat() for f in path.rglob("*") if f.is_file()}
    _check_missing(path, array, source, set(files))
    version = sorted((name, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in files.items())
    copy = cache_folder() / "arrays" / digest(os.path.abspath(path)) / digest(version)
    if not copy.exists():
        try:
            copy.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=copy.parent, prefix=".") as folder:
                (made := Path(folder, "array")).mkdir()
                _decode(path, source, dtype, made / "raw")
                adopt(made, copy)
        except OSError as error:
            raise Error(
                f"{path} was rewritten by another Zarr tool, and its plain copy cannot be kept in "
                f"{cache_folder()}: {error.strerror}.\nName another folder with XDG_CACHE_HOME."
            ) from None
    return copy / "raw", dtype, source.shape


def _decode(path: Path, source: Any, dtype: np.dtype[Any], target: Path) -> None:
    """Whole chunks at a time, so that none is decoded twice."""
    chunk_rows = max(source.chunks[0], 1)
    chunk_bytes = chunk_rows * math.prod(source.shape[1:]) * dtype.itemsize
    rows = chunk_rows * min(max(_BLOCK_BYTES // max(chunk_bytes, 1), 1), 1024)
    with open(target, "wb") as file:
        for start in range(0, source.shape[0] if source.size else 0, rows):
            try:
                values = source[start : start + rows]
            except MemoryError:
                raise
            except Exception as error:
                raise damaged(path, f"a chunk cannot be decoded ({error})") from None
            file.write(np.ascontiguousarray(values, dtype).data)


def _check_missing(path: Path, array: schema.Array, source: Any, files: set[str]) -> None:
    """Zarr tools leave out a chunk that has only the fill value, and a lost one looks the same."""
    if array.name in _OFTEN_ZERO or not source.size:
        return
    sides = list(zip(source.shape, source.shards or source.chunks, strict=True))
    for place in product(*(range(-(-size // side)) for size, side in sides)):
        if (name := source.metadata.encode_chunk_key(place)) in files:
            continue
        items = math.prod(
            min(side, size - i * side) for i, (size, side) in zip(place, sides, strict=True)
        )
        if array.name in _WITHOUT_ZEROS and items > 1 and not source.fill_value:
            raise damaged(path, f"{path / name} is missing")
        if items > _USUAL_ZEROS:
            message = (
                f"{path} has no chunk {name}, so {items:,} of its values are read as "
                f"{source.fill_value or 0}. That is right if the tool that copied it left such "
                "chunks out, and wrong if the copy is incomplete."
            )
            warnings.warn(message, DataWarning, stacklevel=2)
            return
