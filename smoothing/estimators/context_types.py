"""The affinities of a model in which each context is a blend of a few types."""

from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Counts, Floats, Ids, Singles
from smoothing.numerics.kernel import kernel

_BLOCK = 4096  # items of a row, which stay in the processor's cache while the types are added


class ContextTypes(NamedTuple):
    """An `Affinity`: R(v, w) = Σ_c weight[v, c]·ratio[c, w].

    Most of a frequent context's weights are 0, so its row of R costs only a few types.
    """

    weight: Singles  # (words, types): each type's part in a context's backoff; a row sums to 1
    ratio: Singles  # (types, words): a type's probability of the word, over the unigram's

    def of_pairs(self, before: Ids, words: Ids) -> Floats:
        affinities = np.empty(len(words))
        before, words = (np.ascontiguousarray(ids, np.uint32) for ids in (before, words))
        _of_pairs(
            self.weight, self.ratio, before, words, np.empty(len(self.ratio), np.uint32), affinities
        )
        return affinities

    def of_rows(self, before: Ids, lengths: Counts) -> Singles:
        assert lengths.max(initial=0) <= len(self.weight)
        affinities = np.zeros(int(lengths.sum()), np.float32)
        _of_rows(self.weight, self.ratio, before, lengths, affinities)
        return affinities


@kernel
def _of_pairs(
    weight: Singles, ratio: Singles, before: Ids, words: Ids, used: Ids, affinities: Floats
) -> None:
    types = 0
    for i in range(len(words)):
        v, total = before[i], 0.0
        if i == 0 or v != before[i - 1]:
            types = 0
            for c in range(len(ratio)):
                used[types] = c
                types += weight[v, c] != 0
        for k in range(types):
            total += np.float64(weight[v, used[k]]) * ratio[used[k], words[i]]
        affinities[i] = total


@kernel
def _of_rows(
    weight: Singles, ratio: Singles, before: Ids, lengths: Counts, affinities: Singles
) -> None:
    start = 0
    for i in range(len(before)):
        for first in range(0, lengths[i], _BLOCK):
            stop = min(first + _BLOCK, lengths[i])
            block = affinities[start + first : start + stop]
            for c in range(len(ratio)):
                share, ratios = weight[before[i], c], ratio[c][first:stop]
                if share:
                    for w in range(len(block)):
                        block[w] += share * ratios[w]
        start += lengths[i]
