"""Random numbers that follow from what a thing is, so that no partitioning can change a sample."""

import numpy as np
from numpy.typing import NDArray

from smoothing.numerics.arrays import Floats, Packed
from smoothing.numerics.kernel import kernel, unsigned
from smoothing.statistics.ngrams import Partition


def derive(keys: Packed | int, numbers: NDArray[np.integer]) -> Packed:
    """A new key for each key and number."""
    derived = numbers.astype(np.uint64) + np.uint64(keys)
    _scramble_each(derived.reshape(-1))
    return derived


def fraction(keys: Packed) -> Floats:
    """Uniform in [0, 1)."""
    return (keys >> np.uint64(11)).view(np.int64) / (1 << 53)


def ngram_keys(partition: Partition, words: int, seed: int) -> list[Packed]:
    """For each level, a key for each n-gram that depends on its words alone."""
    keys = [derive(scramble(unsigned(seed)), np.arange(words))]
    for level in partition.levels:
        keys.append(derive(keys[-1][level.suffix], level.context_word[level.context]))
    return keys[1:]


@kernel
def scramble(x: int) -> int:
    """The SplitMix64 generator's output number x (Steele, Lea and Flood 2014)."""
    x = (x + unsigned(1)) * unsigned(0x9E3779B97F4A7C15)
    x = (x ^ (x >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return x ^ (x >> unsigned(31))


@kernel
def _scramble_each(keys: Packed) -> None:
    for i in range(len(keys)):
        keys[i] = scramble(keys[i])
