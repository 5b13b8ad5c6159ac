"""The vocabulary: a tree reduction of the shards' word counts.

After the three markers, ids go by falling count, ties by bytes, so sharding cannot change them.
If a list of words is to come first, its words are ranked so among themselves, and then the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.counting.staging import StagedShard
from pipeline.running.run import Run
from pipeline.sorting.radix import sort_rows
from pipeline.tokens.words import MAX_WORDS, NO_WORD, Lexicon, Words
from smoothing.errors import Error
from smoothing.numerics.arrays import MARKERS, UNK, Counts, Flags

_FEW = 16


class WordCounts(NamedTuple):
    words: Words  # the markers first
    counts: Counts


@dataclass(frozen=True)
class VocabularyLimits:
    """Which words are kept. The others become <unk>."""

    words: Words | None = None  # only these, the markers first; one never seen is kept too
    min_count: int = 1
    size: int | None = None  # the commonest so many, the markers aside
    first: Words | None = None  # those of these that are kept get the lowest ids


def build_vocabulary(
    shards: Sequence[StagedShard], limits: VocabularyLimits, run: Run
) -> WordCounts:
    return rank_words(
        run.runner.reduce("Counting words", word_counts, shards, None, merge_counts), limits
    )


def rank_words(seen: WordCounts, limits: VocabularyLimits) -> WordCounts:
    words, counts = seen if limits.words is None else _restrict(seen, limits.words)
    least = 0 if limits.words is not None and limits.min_count == 1 else limits.min_count
    ranked = _by_falling_count(words, counts)
    ranked = ranked[(ranked >= len(MARKERS)) & (counts[ranked] >= least)][: limits.size]
    if limits.first is not None:
        ranked = ranked[np.argsort(~is_listed(words, limits.first)[ranked], kind="stable")]
    if len(ranked) > MAX_WORDS:
        raise Error(f"{len(ranked):,} words are more than the limit of 2^31. Use --min-count.")
    kept = np.concatenate([np.arange(len(MARKERS)), ranked])
    counts = counts[kept]
    counts[UNK] += seen.counts.sum() - counts.sum()
    return WordCounts(words.take(kept), counts)


def is_listed(words: Words, listed: Words) -> Flags:
    """Mark the `words` that are among the `listed`, as the markers always are."""
    found = Lexicon.of_all([listed]).find_spans(words.data, words.offsets[:-1], words.offsets[1:])
    is_found: Flags = found != NO_WORD
    return is_found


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
    """Words that are still tied are sorted by their next seven bytes, until few are."""
    ranked, tied = np.arange(words.size), np.arange(words.size)
    # Of each tied word: equal where they have been equal so far.
    rank = np.unique(-counts).searchsorted(-counts).astype(np.uint32)
    eight_bytes = sliding_window_view(np.pad(words.data, (0, 8)), 8)
    for done in range(0, words.longest + 1, 7):
        starts, ends = words.offsets[ranked[tied]] + done, words.offsets[ranked[tied] + 1]
        left = np.minimum(ends - starts, 8).astype(np.uint64)
        unused = np.uint64(64) - np.uint64(8) * np.minimum(left, np.uint64(7))
        text = eight_bytes[starts].view(">u8")[:, 0] >> unused << unused
        key = text >> np.uint64(4) | left  # 56 bits of text and 4 of length
        order = sort_rows(np.array([rank, key >> 30, key & (1 << 30) - 1], np.uint32).T)
        ranked[tied], key, rank = ranked[tied[order]], key[order], rank[order]
        differs = np.concatenate([[True], (key[1:] != key[:-1]) | (rank[1:] != rank[:-1]), [True]])
        still = ~(differs[:-1] & differs[1:])
        tied, rank = tied[still], differs[:-1].cumsum(dtype=np.uint32)[still]
        if len(tied) <= _FEW:
            break
    ranked[tied] = sorted(ranked[tied], key=lambda i: (-counts[i], words.encoded(i)))
    return ranked
