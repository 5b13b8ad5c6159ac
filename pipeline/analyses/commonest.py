"""The commonest n-grams of a statistics store: each partition sends its own up a tree reduction."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pipeline.fitting.gathering import Gatherer
from pipeline.stores.ngrams import Counted, ids_of
from smoothing.numerics.arrays import Counts
from smoothing.statistics.ngrams import Partition


def commonest(statistics: Gatherer, order: int, top: int) -> list[Counted]:
    """Return the `top` n-grams of each order from 1. <s> is no token, so it is no unigram here."""
    counts = statistics.unigrams.count
    seen = np.flatnonzero(counts).astype(np.uint32)
    words = _best(top, [Counted(seen[:, None], counts[seen])])
    if order == 1:
        return [words]
    return [words, *statistics.reduce(partial(_of_partition, top), order, partial(_combine, top))]


def _of_partition(top: int, partition: Partition) -> list[Counted]:
    best = []
    for n, level in enumerate(partition.levels, 1):
        is_borrowed = level.order < partition.first
        chosen = _contenders(level.count[:0] if is_borrowed else level.count, top)
        ids = ids_of(partition.levels[:n], chosen)
        best.append(_best(top, [Counted(ids, level.count[chosen])]))
    return best


def _combine(top: int, parts: Sequence[list[Counted]]) -> list[Counted]:
    return [_best(top, of_order) for of_order in zip(*parts, strict=True)]


def _contenders(counts: Counts, top: int) -> Counts:
    """Return the places of the `top` highest counts, and of all that tie with the last of them."""
    least = np.partition(counts, -top)[-top] if len(counts) > top else 0
    return np.flatnonzero(counts >= least)


def _best(top: int, parts: Sequence[Counted]) -> Counted:
    """Ties go to the lower ids, from the first word on. No division of the work changes the ids."""
    ids = np.concatenate([part.ids for part in parts])
    counts = np.concatenate([part.counts for part in parts])
    chosen = _contenders(counts, top)
    chosen = chosen[np.lexsort((*ids[chosen].T[::-1], -counts[chosen]))[:top]]
    return Counted(ids[chosen], counts[chosen])
