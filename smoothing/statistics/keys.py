"""Random keys that are hashes of what they stand for, so partitioning cannot change a sample."""

import numpy as np
from numpy.typing import NDArray

from smoothing.numerics.arrays import Floats, Packed
from smoothing.numerics.kernel import kernel, unsigned
from smoothing.statistics.ngrams import Partition


def derive(keys: Packed | int, numbers: NDArray[np.integer]) -> Packed:
    """Hash each key together with a number into a new key."""
    derived = numbers.astype(np.uint64) + np.uint64(keys)
    _scramble_each(derived.reshape(-1))
    return derived


def fraction(keys: Packed) -> Floats:
    """Turn each key into a number that is uniform in [0, 1)."""
    return (keys >> np.uint64(11)).view(np.int64) / (1 << 53)


def ngram_keys(partition: Partition, words: int, seed: int) -> list[Packed]:
    """Give each n-gram of each level a key that depends only on its words and the seed."""
    keys = [derive(scramble(unsigned(seed)), np.arange(words))]
    for level in partition.levels:
        keys.append(derive(keys[-1][level.suffix], level.context_word[level.context]))
    return keys[1:]


@kernel
def scramble(x: int) -> int:
    """Hash x as the SplitMix64 generator does (Steele, Lea and Flood 2014)."""
    x = (x + unsigned(1)) * unsigned(0x9E3779B97F4A7C15)
    x = (x ^ (x >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return x ^ (x >> unsigned(31))


@kernel
def _scramble_each(keys: Packed) -> None:
    for i in range(len(keys)):
        keys[i] = scramble(keys[i])
