"""What a model remembers of a sentence so far, packed into bytes that a kernel can read and write.

    | length | word | note | word | note | zeros ... |       eight bytes each, the newest word first

The length takes only the first of its bytes, and kernels leave the others alone.
A note is what the model knows about the context that ends with that word, so that the next step
need not look it up. It follows from the words, so states with the same words have the same bytes.
A kernel must take any bytes as a state without harm, since a user may pass one of another model.
"""

from typing import Any, NamedTuple

from pipeline.tokens.unaligned import load_uint64, store_uint64
from smoothing.numerics.kernel import kernel, signed, unsigned

PackedState = Any  # a bytearray, or an array of bytes


class StepRules(NamedTuple):
    forgets: int  # 1 if the model `lists_contexts`, so a state may drop what no n-gram continues
    log_zero: float  # what a probability or a weight of 0 counts as


def state_bytes(order: int) -> int:
    return 8 + 16 * (order - 1)


@kernel
def state_length(state: PackedState, most: int) -> int:
    return min(signed(state[0]), most)


@kernel
def state_item(state: PackedState, k: int) -> tuple[int, int]:
    """Return the word that lies k words before the newest, and its note."""
    word = signed(load_uint64(state, 8 + 16 * k)) & 0xFFFFFFFF
    return word, signed(load_uint64(state, 16 + 16 * k))


@kernel
def write_item(state: PackedState, k: int, word: int, note: int) -> None:
    store_uint64(state, 8 + 16 * k, unsigned(word))
    store_uint64(state, 16 + 16 * k, unsigned(note))


@kernel
def write_length(state: PackedState, length: int) -> None:
    """Also clear the items that the state had beyond this length."""
    for k in range(length, state_length(state, len(state) >> 4)):
        write_item(state, k, 0, 0)
    state[0] = length
