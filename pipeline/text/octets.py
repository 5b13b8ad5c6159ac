"""Eight bytes at a time. The compiler turns each of these into a single move."""

from smoothing.arrays import Bytes
from smoothing.kernel import kernel, unsigned


@kernel
def load_octet(data: Bytes, at: int) -> int:
    """data[at:at + 8] as a little-endian number."""
    octet = unsigned(0)
    for k in range(8):
        octet |= unsigned(data[unsigned(at) + unsigned(k)]) << unsigned(8 * k)
    return octet


@kernel
def store_octet(data: Bytes, at: int, octet: int) -> None:
    for k in range(8):
        data[unsigned(at) + unsigned(k)] = octet >> unsigned(8 * k)
