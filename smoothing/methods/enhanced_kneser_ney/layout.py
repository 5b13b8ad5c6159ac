"""Whether the corpus's contiguous folds can stand in for new text."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothing.estimators.method import Statistics
from smoothing.methods.enhanced_kneser_ney.predictors import spans_by_chance, spans_holding
from smoothing.numerics.arrays import BOS
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, tabulate
from smoothing.statistics.tags import REPEATED, SPANS, SURVEYED

_SORTED_BELOW = 0.2  # of the spread that chance would give the first words of sentences


@dataclass(frozen=True)
class _Signs(Tally):
    axes = ("none", "none")
    quantities = ("surveyed", "repeated", "further spans of first words", "those expected")
    depth = 2

    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table:
        level = partition.level(2)
        tagged = [np.count_nonzero(level.tags & bit) for bit in (SURVEYED, REPEATED)]
        spans = expected = 0
        if level.context_word[0] == BOS:
            counts = level.count[: level.followers[1]]
            spans = int((spans_holding(level)[: len(counts)] - 1).sum())
            expected = round((spans_by_chance(counts) - 1).sum())
        return tabulate([0], 0, *tagged, spans, expected)


class Layout(NamedTuple):
    surveyed: int  # tokens
    repeated: float  # the share of those whose sentences stand in several folds
    is_sorted: bool  # sentences that begin alike lie together


def corpus_layout(statistics: Statistics) -> Layout:
    surveyed, repeated, spans, expected = statistics.gather(_Signs())[0].values[:, 0].tolist()
    is_sorted = expected > SPANS and spans < _SORTED_BELOW * expected
    return Layout(int(surveyed), repeated / max(surveyed, 1), is_sorted)
