"""The vocabulary: a tree reduction of the shards' word counts.

After the three markers, ids go by falling count, ties by bytes, so sharding cannot change them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.counting.staging import StagedShard
from pipeline.running.run import Run
from pipeline.text.words import Lexicon, Words
from smoothing.arrays import MARKERS, UNK, Counts
from smoothing.errors import Error

MAX_WORDS = 1 << 31


class WordCounts(NamedTuple):
    words: Words  # the markers first
    counts: Counts


@dataclass(frozen=True)
class Cut:
    """Which words are kept. The others become <unk>."""

    listed: Words | None = None  # only these, the markers first; one never seen is kept too
    min_count: int = 1
    size: int | None = None  # the commonest so many, the markers aside


def build_vocabulary(shards: Sequence[StagedShard], cut: Cut, run: Run) -> WordCounts:
    seen = run.runner.reduce("Counting words", word_counts, shards, None, merge_counts)
    words, counts = seen if cut.listed is None else _restrict(seen, cut.listed)
    least = 0 if cut.listed is not None and cut.min_count == 1 else cut.min_count
    ranked = _by_falling_count(words, counts)
    ranked = ranked[(ranked >= len(MARKERS)) & (counts[ranked] >= least)][: cut.size]
    if len(ranked) > MAX_WORDS:
        raise Error(f"{len(ranked):,} words are more than the limit of 2^31. Use --min-count.")
    kept = np.concatenate([np.arange(len(MARKERS)), ranked])
    counts = counts[kept]
    counts[UNK] += seen.counts.sum() - counts.sum()
    return WordCounts(words.take(kept), counts)


def word_counts(shard: StagedShard, _: None) -> WordCounts:
    return WordCounts(shard.words(), shard.word_counts.read())


def merge_counts(parts: Sequence[WordCounts]) -> WordCounts:
    lexicon = Lexicon()
    places = [lexicon.add(part.words) for part in parts]
    counts = np.zeros(lexicon.size, np.int64)
    for part, ids in zip(parts, places, strict=True):
        counts[ids] += part.counts
    return WordCounts(lexicon.words, counts)


def _restrict(seen: WordCounts, listed: Words) -> WordCounts:
    counts = np.zeros(listed.size, np.int64)
    np.add.at(counts, Lexicon(listed).find(seen.words), seen.counts)
    return WordCounts(listed, counts)


def _by_falling_count(words: Words, counts: Counts) -> Counts:
    import pyarrow.compute as pc

    by_bytes = np.from_dlpack(pc.array_sort_indices(words.to_arrow())).astype(np.int64)
    return by_bytes[np.argsort(-counts[by_bytes], kind="stable")]
