"""Counting: from staged shards to a statistics store.

Three graphs run in turn: the vocabulary, the shuffle, and a task for each partition that sorts it,
writes its n-grams, and sends its part of every table up a tree reduction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.counting.shuffle import Shuffle, shuffle
from pipeline.counting.sorting import sort_partition
from pipeline.counting.staging import StagedShard
from pipeline.counting.vocabulary import Cut, build_vocabulary
from pipeline.running.run import Run
from pipeline.stores.manifest import Manifest
from pipeline.stores.statistics import (
    Sizes,
    StatisticsStore,
    finish_statistics,
    write_partition,
    write_tables,
)
from smoothing.method import Method
from smoothing.ngrams import Unigrams
from smoothing.registry import METHODS
from smoothing.tables import Table, Tally, add_each
from smoothing.tags import Tagging


@dataclass(frozen=True)
class Counting:
    """What to count. As it stands, with tags and no tables, it serves any method."""

    order: int
    cut: Cut = field(default_factory=Cut)
    blocks: int = 6
    seed: int = 0
    tagged: bool = True
    tallies: Sequence[Tally] = ()
    second_text: int = 0  # so many of the last shards are another text, with spans of its own

    def only_for(self, methods: Sequence[Method]) -> "Counting":
        tallies = [tally for method in methods for tally in method.tallies(self.order)]
        return replace(self, tagged=any(m.needs_tags for m in methods), tallies=tallies)

    def with_all_tables(self) -> "Counting":
        fits = [(make(), n) for make in METHODS.values() for n in make.orders if n <= self.order]
        return replace(self, tallies=[tally for method, n in fits for tally in method.tallies(n)])


class _Plan(NamedTuple):
    store: Path
    shuffle: Shuffle
    unigrams: Unigrams
    tallies: list[Tally]


class _Counted(NamedTuple):
    sizes: list[Sizes]
    tables: list[Table]


def count(
    shards: Sequence[StagedShard], counting: Counting, store: Path, provenance: Manifest, run: Run
) -> StatisticsStore:
    vocabulary = build_vocabulary(shards, counting.cut, run)
    border = len(shards) - counting.second_text
    texts = [
        sum(s.tokens.length for s in text) for text in (shards[:border], shards[border:]) if text
    ]
    tagging = Tagging.of(counting.blocks, counting.seed, *texts)
    tallies = list({tally.name: tally for tally in counting.tallies}.values())
    shuffled, unigrams = shuffle(
        shards, vocabulary, counting.order, tagging if counting.tagged else None, run
    )
    bounds, counted = shuffled.bounds[:1], _Counted([], [])
    if counting.order > 1:
        bounds, plan = shuffled.bounds, _Plan(store, shuffled, unigrams, tallies)
        numbers = range(len(bounds) - 1)
        counted = run.runner.reduce("Counting n-grams", _count_partition, numbers, plan, _combine)
    shuffled.discard()
    write_tables(store, tallies, [table.sorted() for table in counted.tables])
    sizes = np.array(counted.sizes, np.int64).reshape(len(bounds) - 1, counting.order - 1, 3)
    facts = {"tables": [tally.name for tally in tallies], **provenance}
    finish_statistics(store, vocabulary.words, unigrams, bounds, sizes, facts)
    return StatisticsStore(store)


def _count_partition(number: int, plan: _Plan) -> _Counted:
    words = range(*plan.shuffle.bounds[number : number + 2])
    partition = sort_partition(*plan.shuffle.read(number), plan.shuffle.packing, words)
    sizes = write_partition(plan.store, number, partition)
    return _Counted([sizes], [tally(partition, plan.unigrams) for tally in plan.tallies])


def _combine(parts: Sequence[_Counted]) -> _Counted:
    sizes = [sizes for part in parts for sizes in part.sizes]
    return _Counted(sizes, add_each([part.tables for part in parts]))
