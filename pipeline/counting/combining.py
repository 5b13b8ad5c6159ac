"""Equal windows as one, with a weight, before they are shuffled.

That pays where most windows repeat, as with characters or bigrams. It needs windows that have no
tags and fit in eight bytes.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.counting.staging import StagedShard
from pipeline.counting.windows import Packing
from pipeline.tokens.unaligned import load_uint64, store_uint64
from smoothing.numerics.arrays import Bytes, Counts, Ids, Packed
from smoothing.numerics.kernel import kernel, signed, unsigned

_SAMPLE = 1 << 18  # tokens
_SLOT_BITS = 16
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def combining_pays(shards: Sequence[StagedShard], packing: Packing) -> bool:
    """Does it halve the windows of a sample from the middle of the corpus?"""
    if packing.order == 1 or packing.width > 8:
        return False
    middle = shards[len(shards) // 2].tokens
    tokens = middle.part(0, min(middle.length, _SAMPLE)).read()
    hashes = np.zeros(max(len(tokens) - packing.order, 0), np.uint64)
    for field in range(packing.order):
        hashes = (hashes + tokens[field : field + len(hashes)]) * _MIXER
    keys = np.sort((hashes >> np.uint64(32)).astype(np.uint32))
    return bool(2 * np.count_nonzero(np.diff(keys)) < len(keys))


def combine(windows: Bytes, starts: Counts, packing: Packing) -> tuple[Bytes, Ids, Counts]:
    """Gives the windows that are left, their weights, and the partitions' new starts.

    `windows` ends in SPARE_BYTES. Some equal ones may stay apart.
    """
    left, weights, starts = np.empty_like(windows), np.empty(starts[-1], np.uint32), starts.copy()
    seen = np.zeros(1 << _SLOT_BITS, np.uint64)  # no window is 0, since no token is <s>
    _combine(windows, starts, packing, seen, np.zeros(len(seen), np.uint32), left, weights)
    return left[: starts[-1] * packing.width], weights[: starts[-1]], starts


@kernel
def _combine(
    windows: Bytes,
    starts: Counts,
    packing: Packing,
    seen: Packed,
    rows: Ids,
    left: Bytes,
    weights: Ids,
) -> None:
    """A slot remembers only its latest window, so the table stays in the processor's cache."""
    fields = ~unsigned(0) >> unsigned(64 - packing.order * packing.bits)
    size = first = 0
    for partition in range(1, len(starts)):
        for i in range(first, starts[partition]):
            window = load_uint64(windows, i * packing.width) & fields
            slot = window * _MIXER >> unsigned(64 - _SLOT_BITS)
            is_new = seen[slot] != window
            row = size if is_new else signed(rows[slot])
            store_uint64(left, size * packing.width, window)
            weights[unsigned(size)] = 0
            weights[unsigned(row)] += 1
            seen[slot], rows[slot] = window, row
            size += is_new
        first, starts[partition] = starts[partition], size
