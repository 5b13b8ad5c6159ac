"""A token's window: its id and those of the N − 1 tokens before it, packed into whole bytes.

Field 0 is the token, field k the word k places before it. With 18-bit ids at order 3, a window is a
little-endian number of 7 bytes:

    bit  55   54 53       36 35       18 17        0
        | unused |  field 2  |  field 1  |  field 0  |

Before the start of a sentence every field is 0, which is <s>.
"""

from typing import NamedTuple

import numpy as np

from pipeline.tokens.unaligned import load_uint64
from smoothing.numerics.arrays import Bytes, Counts, Ids, Packed
from smoothing.numerics.kernel import kernel, signed, unsigned

SPARE_BYTES = 8  # after the last window, since a field is read as a whole uint64


class Packing(NamedTuple):
    order: int
    bits: int  # of a field
    width: int  # of a window, in bytes

    @classmethod
    def of(cls, order: int, words: int) -> "Packing":
        bits = (words - 1).bit_length()
        return cls(order, bits, -(-order * bits // 8))

    def pack(self, rows: Ids) -> Bytes:
        """A window from each row of ids, oldest word first."""
        bits = rows[:, ::-1, None] >> np.arange(self.bits, dtype=np.uint32) & 1
        flat = bits.astype(np.uint8).reshape(len(rows), self.order * self.bits)
        return np.packbits(flat, axis=1, bitorder="little")

    def window(self, ids: Ids) -> Packed:
        """That of the last of these tokens, as uint64s of which the last is not full."""
        newest = ids[::-1][: self.order].tolist()
        number = sum(word << self.bits * k for k, word in enumerate(newest))
        return np.frombuffer(bytearray(number.to_bytes(self.width // 8 * 8 + 8, "little")), "<u8")


class Windows(NamedTuple):
    data: Bytes  # end to end, and then SPARE_BYTES
    size: int
    packing: Packing

    def field(self, number: int) -> Ids:
        ids = np.empty(self.size, np.uint32)
        _unpack(self, number, ids)
        return ids


@kernel
def field_of(windows: Windows, row: int, number: int) -> int:
    _, bits, width = windows.packing
    packed = load_uint64(windows.data, row * width + (number * bits >> 3))
    return signed(packed >> unsigned(number * bits & 7)) & (1 << bits) - 1


@kernel
def count_field(windows: Windows, number: int, counts: Counts) -> None:
    """Add each window to the count of the word in that field."""
    for row in range(windows.size):
        counts[unsigned(field_of(windows, row, number))] += 1


@kernel
def _unpack(windows: Windows, number: int, ids: Ids) -> None:
    for row in range(len(ids)):
        ids[row] = field_of(windows, row, number)
