"""Deleted counts: the n-grams of each block, with their counts in all the other blocks."""

from typing import Any, NamedTuple

import numpy as np

from smoothing.numerics.arrays import Counts, Floats, Ids, Tags
from smoothing.numerics.kernel import kernel
from smoothing.statistics.ngrams import Level
from smoothing.statistics.tags import BLOCK_MASK


class DeletedCounts(NamedTuple):
    """A level has an entry for each n-gram and each block in which it occurs, sorted by n-gram."""

    first: Ids  # the first entry of each n-gram
    ngram: Ids
    block: Ids
    held_out: Floats  # c(hw) in that block
    rest: Floats  # c(hw) in the other blocks
    context_rest: Floats  # c(h) in the other blocks


def deleted_counts(level: Level, blocks: int) -> DeletedCounts:
    most = int(np.minimum(level.count, blocks).sum())
    first = np.empty(len(level.word), np.uint32)
    ngram, block = np.empty((2, most), np.uint32)
    held_out, rest, context_rest = np.empty((3, most))
    out = DeletedCounts(first, ngram, block, held_out, rest, context_rest)
    scratch = np.zeros((2, blocks), np.int64)
    entries = _delete(level.followers, level.count, level.tags, scratch[0], scratch[1], out)
    return DeletedCounts(first, *(column[:entries] for column in out[1:]))  # type: ignore[arg-type]


def suffix_entries(
    level: Level, deleted: DeletedCounts, below: DeletedCounts, chosen: Any = slice(None)
) -> Ids:
    """For each `chosen` entry (hw, block), find the entry (h′w, block) in the level below."""
    entry: Ids = below.first[level.suffix[deleted.ngram[chosen]]]
    _advance_to_block(entry, deleted.block[chosen], below.block)
    return entry


@kernel
def _delete(
    followers: Ids,
    count: Counts,
    tags: Tags,
    of_ngram: Counts,
    of_context: Counts,
    out: DeletedCounts,
) -> int:
    entries = occurrence = 0
    for h in range(len(followers) - 1):
        first_entry, first_occurrence = entries, occurrence
        for g in range(followers[h], followers[h + 1]):
            out.first[g] = entries
            for i in range(occurrence, occurrence + count[g]):
                block = tags[i] & BLOCK_MASK
                if not of_ngram[block]:
                    out.ngram[entries], out.block[entries] = g, block
                    entries += 1
                of_ngram[block] += 1
            occurrence += count[g]
            for e in range(out.first[g], entries):
                held_out = of_ngram[out.block[e]]
                out.held_out[e], out.rest[e] = held_out, count[g] - held_out
                of_context[out.block[e]] += held_out
                of_ngram[out.block[e]] = 0
        for e in range(first_entry, entries):
            out.context_rest[e] = occurrence - first_occurrence - of_context[out.block[e]]
        for e in range(first_entry, entries):
            of_context[out.block[e]] = 0
    return entries


@kernel
def _advance_to_block(entry: Ids, block: Ids, block_below: Ids) -> None:
    for i in range(len(entry)):
        while entry[i] + 1 < len(block_below) and block_below[entry[i]] != block[i]:
            entry[i] += 1
