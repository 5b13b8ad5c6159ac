"""The compression formats: gzip, bzip2, xz and Zstandard."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO, NamedTuple

from pipeline.storage.signatures import HEAD_BYTES


def _unzstd(stream: Any) -> Any:
    import pyarrow as pa

    return io.BufferedReader(pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd"))


_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _unzstd,
}


def decompressor(head: bytes) -> Callable[[Any], Any] | None:
    """By the first bytes, whatever the file is called."""
    return next((open_ for magic, open_ in _COMPRESSIONS.items() if re.match(magic, head)), None)


def unpacked_head(file: io.BufferedReader) -> bytes:
    """Return the first bytes of a file's content, whether it is compressed or not."""
    head = file.peek(HEAD_BYTES)
    try:
        return bytes(open_(file).read(HEAD_BYTES) if (open_ := decompressor(head)) else head)
    except Exception:  # each library has its own error for a damaged file
        return b""


def _zstd(text: Any) -> Any:
    import pyarrow as pa

    return pa.compress(text, "zstd", asbytes=True)


# Each of these formats reads compressed parts laid end to end as one stream.
COMPRESSORS: dict[str, Callable[[Any], Any]] = {
    ".gz": partial(gzip.compress, compresslevel=4, mtime=0),
    ".bz2": bz2.compress,
    ".xz": partial(lzma.compress, preset=2),
    ".zst": _zstd,
}


class Sink(NamedTuple):
    """An output file, with the suffix of its name, which may ask for compression."""

    file: BinaryIO
    suffix: str = ""

    def write(self, data: Any) -> None:
        """Take bytes or an array. Each call is compressed on its own, so write large blocks."""
        compress = COMPRESSORS.get(self.suffix)
        self.file.write(compress(bytes(data)) if compress else data)
