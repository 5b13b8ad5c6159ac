"""One partition of a statistics store: its own levels, end to end in seven arrays."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.storage.slices import Slice
from pipeline.stores import schema
from pipeline.stores.arrays import open_array, write_array, write_group, write_joined
from pipeline.stores.manifest import damaged
from smoothing.numerics.arrays import Ids
from smoothing.statistics.ngrams import Level, Partition
from smoothing.statistics.tags import FOLDS

NO_TRUNK = -1
Sizes = list[tuple[int, int, int]]  # the contexts, n-grams and tags of each level from bigrams up


class Place(NamedTuple):
    """Which contexts a partition holds: a row of `schema.PARTITION_PLAN`."""

    first_word: int
    stop_word: int
    trunk: int
    is_trunk: bool

    @property
    def words(self) -> range:
        return range(self.first_word, self.stop_word)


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
    store: Path
    number: int
    place: Place
    trunks: tuple["StoredPartition", ...]  # from the shortest context
    vocabulary_size: int
    sizes: Sizes

    @property
    def folder(self) -> Path:
        return self.store / "partitions" / str(self.number)

    @property
    def first(self) -> int:
        """The lowest order that is its own."""
        return len(self.trunks) + 2

    @property
    def counts_only(self) -> list[Path]:
        """Its arrays that a model does not share."""
        return [self.folder / name for name in ("suffix", "count", "tags")]

    def slices(self) -> list[LevelSlices]:
        """Of its own levels."""
        contexts, ngrams, tags = np.array(self.sizes[self.first - 2 :]).T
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
        """The levels up to order `depth`, which is not below `first`."""
        levels = [trunk.read_own(trunk.first, with_tags)[0] for trunk in self.trunks]
        levels += self.read_own(depth, with_tags)
        for n in range(1, len(self.trunks) + 1):  # a branch was written without its trunk in sight
            words, listed = levels[n].word, levels[n - 1].word
            suffix = places_in(listed, self.vocabulary_size).take(words)
            if not np.array_equal(listed.take(suffix, mode="clip"), words):
                raise damaged(self.folder, "it has followers that its shorter context lacks")
            levels[n] = replace(levels[n], suffix=suffix)
        trunks = tuple(trunk.number for trunk in self.trunks)
        return Partition(tuple(levels), self.number, self.place.words, trunks)

    def read_own(self, depth: int, with_tags: bool) -> list[Level]:
        levels: list[Level] = []
        for order, slices in zip(range(self.first, depth + 1), self.slices(), strict=False):
            tags = slices.tags if with_tags else slices.tags.part(0, 0)
            *structure, count = (part.read() for part in slices[:-1])
            level = Level(order, *structure, count.astype(np.int64), tags.read())  # type: ignore[call-arg]
            if self.place.is_trunk and not levels:
                level = replace(
                    level, predecessors=open_array(self.folder, schema.PREDECESSORS).map()
                )
            self._check(level, len(levels[-1].word) if levels else self.vocabulary_size)
            levels.append(level)
        return levels

    def _check(self, level: Level, ngrams_below: int) -> None:
        """Kernels follow these numbers without looking."""
        first, last = level.followers[[0, -1]]
        has_tags = self.sizes[level.order - 2][2]
        shapes = {(FOLDS + 1, 2, last), (FOLDS + 1 if has_tags else 1, 2, last)}
        sound = (
            (first, last) == (0, len(level.word))
            and (level.followers[1:] > level.followers[:-1]).all()
            and level.word.max(initial=0) < self.vocabulary_size
            and level.context_word.max(initial=0) < self.vocabulary_size
            and level.suffix.max(initial=0) < max(ngrams_below, 1)
            and level.count.min(initial=1) > 0
            and (not len(level.tags) or level.count.sum() == len(level.tags))
            and (level.predecessors is None or level.predecessors.shape in shapes)
        )
        if not sound:
            raise damaged(self.folder, f"its n-grams of order {level.order} do not fit together")


def places_in(listed: Ids, vocabulary_size: int) -> Ids:
    """By word id, its place among the `listed` words; 0 for the others."""
    places = np.zeros(vocabulary_size, np.uint32)
    places[listed] = np.arange(len(listed), dtype=np.uint32)
    return places


def stored_partitions(
    store: Path, places: Sequence[Place], sizes: Sequence[Sizes], vocabulary_size: int
) -> list[StoredPartition]:
    partitions: list[StoredPartition] = []
    for number, place in enumerate(places):
        if not NO_TRUNK <= place.trunk < number:
            raise damaged(store / schema.PARTITION_PLAN.name, "a branch comes before its trunk")
        trunk = None if place.trunk == NO_TRUNK else partitions[place.trunk]
        trunks = (*trunk.trunks, trunk) if trunk else ()
        partitions.append(
            StoredPartition(store, number, place, trunks, vocabulary_size, sizes[number])
        )
    return partitions


def write_partition(store: Path, number: int, levels: Sequence[Level]) -> Sizes:
    """`levels` are its own."""
    folder = store / "partitions" / str(number)
    for array in schema.LEVEL_ARRAYS:
        parts = [getattr(level, array.name) for level in levels]
        largest = int(parts[0].max(initial=0)) if array.name == "count" else 0
        write_joined(folder, array, parts, largest=largest)
    if levels[0].predecessors is not None:
        write_array(folder, schema.PREDECESSORS, levels[0].predecessors)
    write_group(folder)
    own = [(len(level.context_word), len(level.word), len(level.tags)) for level in levels]
    return [(0, 0, 0)] * (levels[0].order - 2) + own
