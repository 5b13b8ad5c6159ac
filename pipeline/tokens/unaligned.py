"""Loading and storing eight bytes at any offset. The compiler makes each a single move."""

from smoothing.numerics.arrays import Bytes
from smoothing.numerics.kernel import kernel, unsigned


@kernel
def load_uint64(data: Bytes, at: int) -> int:
    """data[at:at + 8] as a little-endian number."""
    packed = unsigned(0)
    for k in range(8):
        packed |= unsigned(data[unsigned(at) + unsigned(k)]) << unsigned(8 * k)
    return packed


@kernel
def store_uint64(data: Bytes, at: int, packed: int) -> None:
    for k in range(8):
        data[unsigned(at) + unsigned(k)] = packed >> unsigned(8 * k)
