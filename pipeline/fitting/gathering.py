"""What a method is given: the tables of a store, further passes over it, and a tuning text."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.counting.staging import StagedShard, place
from pipeline.running.run import Run
from pipeline.stores.partitions import StoredPartition
from pipeline.stores.statistics import StatisticsStore
from pipeline.tokens.words import Lexicon, Words
from smoothing.estimators.method import Item, Result, Shared, Tuning
from smoothing.numerics.arrays import EOS, UNK, Counts, Ids
from smoothing.statistics.ngrams import Partition, Unigrams
from smoothing.statistics.tables import Table, Tally, add_each

TUNING_TOKENS = 1_000_000  # of a longer text, evenly spaced sentences are taken


@dataclass(frozen=True)
class Gatherer:
    """A store as the `Statistics` that a method sees."""

    store: StatisticsStore
    run: Run
    with_tags: bool = True
    tuning: Tuning | None = None

    @property
    def seed(self) -> int:
        return int(self.store.manifest["settings"].get("seed", 0))

    @property
    def unigrams(self) -> Unigrams:
        return self.store.unigrams

    def words(self, ids: Ids | Counts) -> list[str]:
        return self.store.words.take(np.asarray(ids, np.int64)).strings()

    def gather(self, *tallies: Tally) -> list[Table]:
        stored = [self.store.table(tally.name) for tally in tallies]
        missing = [tally for tally, table in zip(tallies, stored, strict=True) if table is None]
        made: list[Table] = []
        if missing:
            task = partial(_tally, missing, self.unigrams)
            made = self.reduce(task, max(tally.depth for tally in missing), add_each)
        return [made.pop(0).sorted() if table is None else table for table in stored]

    def reduce(
        self,
        task: Callable[[Partition], Result],
        depth: int,
        combine: Callable[[Sequence[Result]], Result],
    ) -> Result:
        shared = task, depth, self.with_tags
        return self.run.runner.reduce(
            "Tallying", _visit, self.store.partitions_up_to(depth), shared, combine
        )

    def map(
        self,
        label: str,
        task: Callable[[Item, Shared], Result],
        items: Sequence[Item],
        shared: Shared,
    ) -> list[Result]:
        return self.run.runner.map(label, task, items, shared)

    def stage(self, label: str, steps: int | None) -> AbstractContextManager[Callable[[], None]]:
        return self.run.runner.progress.stage(label, steps)


def _visit(
    stored: StoredPartition, shared: tuple[Callable[[Partition], Result], int, bool]
) -> Result:
    task, depth, with_tags = shared
    return task(stored.read(depth, with_tags))


def _tally(tallies: Sequence[Tally], unigrams: Unigrams, partition: Partition) -> list[Table]:
    return [tally.share(partition, unigrams) for tally in tallies]


def knows_rare_words(store: StatisticsStore) -> bool:
    """Whether <unk> stands for the words that a cut vocabulary left out."""
    settings = store.manifest["settings"]
    return bool(settings["vocab"] or settings["vocab_size"] or settings["min_count"] > 1)


def read_tuning(
    shards: Sequence[StagedShard], words: Words, has_unk: bool = False, was_cut: bool = False
) -> Tuning:
    """A word outside the vocabulary counts only if such words of the training text did."""
    lexicon, parts = Lexicon(words), []
    every = -(-sum(shard.tokens.length for shard in shards) // TUNING_TOKENS)
    for placed in place(shards):
        shard = placed.shard.read()
        ends = shard.tokens == EOS
        tokens = shard.tokens[(placed.first_sentence + ends.cumsum() - ends) % every == 0]
        ids = lexicon.find(shard.words)[tokens]
        as_in_training = (was_cut | (tokens == UNK)) & has_unk
        parts.append((ids, (ids != UNK) | as_in_training))
        if sum(len(ids) for ids, _ in parts) > 2 * TUNING_TOKENS:  # its sentences are enormous
            break
    ids, counted = (np.concatenate(part)[: 2 * TUNING_TOKENS] for part in zip(*parts, strict=True))
    ids[-1] = EOS
    return Tuning(ids, counted)
