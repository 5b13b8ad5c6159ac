"""The header of a KenLM binary, in version 5 of the format, which dates from 2011."""

import re
import struct
from typing import NamedTuple

import numpy as np

from pipeline.storage.signatures import KENLM_MAGIC
from smoothing.errors import Error
from smoothing.estimators.method import MAX_ORDER
from smoothing.numerics.arrays import Bytes

VERSION = 5
# The text is followed by known numbers, which show that the writer's machine stores them as we do.
_START = (KENLM_MAGIC + b" format version %d\n" % VERSION).ljust(56, b"\0") + struct.pack(
    "<fffIIIQ", 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1
)
_FIELDS = struct.Struct("<B3xfI?3xI")  # order, multiplier, structure, has words, its version
PROBING, PROBING_WITH_REST, TRIE, QUANTIZED_TRIE, COMPRESSED_TRIE, SMALLEST_TRIE = range(6)
_REBUILD = "Build it again from the ARPA file."


class Header(NamedTuple):
    structure: int
    counts: tuple[int, ...]  # the n-grams of each order
    has_words: bool
    multiplier: float  # the slots of a hash table for each of its entries

    @property
    def is_trie(self) -> bool:
        return self.structure >= TRIE

    @property
    def is_quantized(self) -> bool:
        return self.structure in (QUANTIZED_TRIE, SMALLEST_TRIE)

    @property
    def is_compressed(self) -> bool:
        return self.structure in (COMPRESSED_TRIE, SMALLEST_TRIE)

    @property
    def size(self) -> int:
        return len(self.packed())

    def slots(self, entries: int) -> int:
        """Return the size of a hash table. KenLM computes it in single precision."""
        return max(entries + 1, int(np.float32(self.multiplier) * np.float32(entries)))

    def packed(self) -> bytes:
        order = len(self.counts)
        fields = _FIELDS.pack(order, self.multiplier, self.structure, self.has_words, self.is_trie)
        return _START + fields + struct.pack(f"<{order}Q4x", *self.counts)


def read_header(data: Bytes, name: object) -> Header:
    head = data[:4096].tobytes()
    if head.startswith(KENLM_MAGIC + b" incomplete"):
        raise Error(f"{name} is a KenLM binary whose building did not finish.\n{_REBUILD}")
    if (found := re.match(rb".* version (\d{1,9})\n", head)) and int(found[1]) != VERSION:
        raise other_version(name, "the format", int(found[1]), VERSION)
    require_size(data, len(_START) + _FIELDS.size, name)
    if not head.startswith(_START):
        raise Error(
            f"{name} is a KenLM binary with an unexpected header. It is damaged, was copied as "
            f"text, or was built on a big-endian or an old 32-bit machine.\n{_REBUILD}"
        )
    order, multiplier, structure, has_words, version = _FIELDS.unpack_from(head, len(_START))
    if structure > SMALLEST_TRIE or not 2 <= order <= MAX_ORDER:
        raise damaged(name, f"its header names the structure {structure} and the order {order}")
    if version != (structure >= TRIE):
        raise other_version(name, "its structure", version, int(structure >= TRIE))
    require_size(data, len(_START) + _FIELDS.size + 8 * order, name)
    counts = struct.unpack_from(f"<{order}Q", head, len(_START) + _FIELDS.size)
    if not (0 < counts[0] < 1 << 31 and max(counts) < 1 << 48 and 1 <= multiplier < 1e6):
        raise damaged(name, "the sizes in its header are impossible")
    return Header(structure, counts, has_words, multiplier)


def require_size(data: Bytes, size: int, name: object) -> None:
    if len(data) < size:
        raise damaged(name, f"it is cut short, with {len(data):,} bytes of at least {size:,}")


def other_version(name: object, part: str, found: int, known: int) -> Error:
    return Error(
        f"{name} is a KenLM binary with version {found} of {part}, and tallygram reads version "
        f"{known}.\n{_REBUILD}"
    )


def damaged(name: object, problem: str) -> Error:
    return Error(f"{name} is a damaged KenLM binary: {problem}.\nCopy it again, or build it anew.")
