"""Eight bytes at a time. The compiler turns each of these into a single move."""

import numpy as np

from smoothing.arrays import Bytes
from smoothing.kernel import kernel


@kernel
def load_octet(data: Bytes, at: int) -> np.uint64:
    """data[at:at + 8] as a little-endian number."""
    octet = np.uint64(0)
    for k in range(8):
        octet |= np.uint64(data[np.uint64(at) + np.uint64(k)]) << np.uint64(8 * k)
    return octet


@kernel
def store_octet(data: Bytes, at: int, octet: np.uint64) -> None:
    for k in range(8):
        data[np.uint64(at) + np.uint64(k)] = octet >> np.uint64(8 * k)
