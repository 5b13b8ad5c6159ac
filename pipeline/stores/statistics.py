"""The statistics store: the vocabulary, each partition's n-grams, and the gathered tables."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.running.slices import Slice
from pipeline.stores import schema
from pipeline.stores.arrays import (
    checked_words,
    map_words,
    open_array,
    read_table,
    write_array,
    write_group,
    write_joined,
    write_table,
    write_words,
)
from pipeline.stores.manifest import Manifest, damaged, new_manifest, read_manifest
from pipeline.text.words import Words
from smoothing.arrays import EOS, Counts
from smoothing.ngrams import Level, Partition, Unigrams
from smoothing.tables import Table, Tally

Sizes = list[tuple[int, int, int]]  # the contexts, n-grams and tags of each level


class LevelSlices(NamedTuple):
    """Where a `Level`'s arrays lie, in the order of `schema.LEVEL_ARRAYS`."""

    context_word: Slice
    followers: Slice
    children: Slice
    word: Slice
    suffix: Slice
    counts: Slice
    tags: Slice


class StoredPartition(NamedTuple):
    folder: Path
    words: range  # the last words of its contexts
    vocabulary_size: int
    sizes: Sizes

    def slices(self) -> list[LevelSlices]:
        contexts, ngrams, tags = np.array(self.sizes).T
        parents = np.concatenate([[1], contexts[:-1]])
        lengths = (contexts, contexts + 1, parents + 1, ngrams, ngrams, ngrams, tags)
        columns = []
        for array, length in zip(schema.LEVEL_ARRAYS, lengths, strict=True):
            chunk, ends = open_array(self.folder, array).chunk, length.cumsum()
            if chunk.length != ends[-1]:
                raise damaged(chunk.path, "its length disagrees with partition_sizes")
            columns.append(list(map(chunk.part, (ends - length).tolist(), ends.tolist())))
        return [LevelSlices(*level) for level in zip(*columns, strict=True)]

    def read(self, depth: int, with_tags: bool) -> Partition:
        """The levels up to order `depth`."""
        levels: list[Level] = []
        for order, slices in enumerate(self.slices()[: depth - 1], 2):
            tags = slices.tags if with_tags else slices.tags.part(0, 0)
            *structure, count = (piece.read() for piece in slices[:-1])
            level = Level(order, *structure, count.astype(np.int64), tags.read())  # type: ignore[call-arg]
            self._check(level, len(levels[-1].word) if levels else self.vocabulary_size)
            levels.append(level)
        return Partition(tuple(levels), int(self.folder.name))

    def _check(self, level: Level, ngrams_below: int) -> None:
        """Kernels follow these numbers without looking."""
        first, last = level.followers[[0, -1]]
        sound = (
            (first, last) == (0, len(level.word))
            and (level.followers[1:] > level.followers[:-1]).all()
            and level.word.max(initial=0) < self.vocabulary_size
            and level.context_word.max(initial=0) < self.vocabulary_size
            and level.suffix.max(initial=0) < max(ngrams_below, 1)
            and level.count.min(initial=1) > 0
            and (not len(level.tags) or level.count.sum() == len(level.tags))
        )
        if not sound:
            raise damaged(self.folder, f"its n-grams of order {level.order} do not fit together")


def write_partition(store: Path, number: int, partition: Partition) -> Sizes:
    folder, levels = store / "partitions" / str(number), partition.levels
    for array in schema.LEVEL_ARRAYS:
        write_joined(folder, array, [getattr(level, array.name) for level in levels])
    write_group(folder)
    return [(len(level.context_word), len(level.word), len(level.tags)) for level in levels]


def write_tables(store: Path, tallies: Sequence[Tally], tables: Sequence[Table]) -> None:
    write_group(store / "tables")
    for tally, table in zip(tallies, tables, strict=True):
        write_table(store / "tables" / str(tally.name), table, tally.axes, tally.quantities)


def finish_statistics(
    store: Path, words: Words, unigrams: Unigrams, bounds: Counts, sizes: Counts, facts: Manifest
) -> None:
    write_words(store, words)
    write_array(store, schema.UNIGRAM_COUNT, unigrams.count)
    write_array(store, schema.UNIGRAM_BY_BLOCK, unigrams.by_block)
    write_array(store, schema.PARTITION_BOUNDS, bounds)
    write_array(store, schema.PARTITION_SIZES, sizes)
    write_group(store / "partitions")
    manifest = new_manifest(
        "statistics",
        order=sizes.shape[1] + 1,
        sentences=int(unigrams.count[EOS]),
        tokens=unigrams.tokens,
        vocabulary_size=words.size - 1,
        ngrams=[words.size, *sizes[:, :, 1].sum(axis=0).tolist()],
        partitions=len(sizes),
        **facts,
    )
    write_group(store, manifest)


class StatisticsStore:
    def __init__(self, path: Path) -> None:
        self.manifest: dict[str, Any] = read_manifest(path, "statistics")
        self.path = path.resolve()
        self.order: int = self.manifest["order"]

    @cached_property
    def words(self) -> Words:
        return checked_words(map_words(self.path), self.path)

    @cached_property
    def unigrams(self) -> Unigrams:
        count = open_array(self.path, schema.UNIGRAM_COUNT).read()
        by_block = open_array(self.path, schema.UNIGRAM_BY_BLOCK).read()
        if (
            not len(count) == len(by_block) == self.words.size
            or count.sum() != self.manifest["tokens"]
        ):
            raise damaged(self.path, "its unigrams disagree with its vocabulary or its manifest")
        return Unigrams(count, by_block)

    @cached_property
    def partitions(self) -> list[StoredPartition]:
        bounds = open_array(self.path, schema.PARTITION_BOUNDS).read()
        return [
            StoredPartition(
                self.path / "partitions" / str(number),
                range(bounds[number], bounds[number + 1]),
                self.words.size,
                sizes.tolist(),
            )
            for number, sizes in enumerate(open_array(self.path, schema.PARTITION_SIZES).read())
        ]

    def table(self, name: str | None) -> Table | None:
        if name not in self.manifest["tables"]:
            return None
        return read_table(self.path / "tables" / str(name))
