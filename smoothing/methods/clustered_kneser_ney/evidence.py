"""What is known of each word when it is given a class: its neighbours and its spelling."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smoothing.estimators.held_out import concatenate_columns
from smoothing.estimators.method import Statistics
from smoothing.methods.enhanced_kneser_ney.predictors import confining_fold
from smoothing.numerics.arrays import MARKERS, Bytes, Counts, Ids
from smoothing.numerics.kernel import kernel
from smoothing.reshaping.growing import Rows
from smoothing.statistics.ngrams import Partition, count_by

AFTER, BEFORE = 0, 1  # the two sides of a word
TRAITS = 4096  # only the commonest so many traits of spelling are used
NO_TRAIT = -1


class Neighbours(NamedTuple):
    """The distinct bigrams, twice. Row AFTER has each word's followers, row BEFORE the reverse."""

    starts: Counts  # the neighbours of w on one side are starts[side, w]:starts[side, w + 1]
    word: Ids
    fold: Bytes  # the one fold that holds the bigram, or NO_FOLD if several do

    @property
    def words(self) -> int:
        return int(self.starts.shape[1]) - 1

    @property
    def bigrams(self) -> int:
        return int(self.word.shape[1])

    def followers(self, contexts: range) -> Rows:
        """Return the bigrams of these contexts, without probabilities."""
        starts = self.starts[AFTER, contexts.start : contexts.stop + 1]
        word = self.word[AFTER, starts[0] : starts[-1]]
        return Rows(starts - starts[0], word, np.empty(0, np.float32))

    @classmethod
    def of(cls, before: Ids, after: Ids, fold: Bytes, words: int) -> "Neighbours":
        starts = np.array([np.append(0, count_by(own, words).cumsum()) for own in (before, after)])
        both = cls(starts, np.empty((2, len(fold)), np.uint32), np.empty((2, len(fold)), np.uint8))
        _deal(before, after, fold, starts.copy(), both)
        return both


def gather_neighbours(statistics: Statistics) -> Neighbours:
    before, after, fold = statistics.reduce(_bigrams, 2, concatenate_columns)
    return Neighbours.of(before, after, fold, len(statistics.unigrams.count))


def _bigrams(partition: Partition) -> list[np.ndarray]:
    level = partition.level(2)
    return [level.context_word[level.context], level.word, confining_fold(level).astype(np.uint8)]


@kernel
def _deal(before: Ids, after: Ids, fold: Bytes, free: Counts, out: Neighbours) -> None:
    for i in range(len(fold)):
        for side, word, neighbour in ((AFTER, before[i], after[i]), (BEFORE, after[i], before[i])):
            out.word[side, free[side, word]], out.fold[side, free[side, word]] = neighbour, fold[i]
            free[side, word] += 1


def spelling_traits(words: Sequence[str]) -> NDArray[np.int16]:
    """Number each word's traits: the kind of its first character, and its last 1, 2 and 3.

    They suggest a class for a word that is too rare to have many neighbours.
    """
    traits = np.full((len(words), 4), NO_TRAIT, np.int16)
    for column in range(4):
        values = [word[-column:] if column else _kind(word) for word in words]
        common = Counter(values).most_common(TRAITS // 4)
        numbers = {value: 4 * i + column for i, (value, size) in enumerate(common) if size > 1}
        traits[:, column] = [numbers.get(value, NO_TRAIT) for value in values]
    traits[: len(MARKERS)] = NO_TRAIT
    return traits


def _kind(word: str) -> str:
    if word[0].isupper():
        return "capitals" if word.isupper() else "capitalized"
    return "number" if word[0].isdigit() else "other"
