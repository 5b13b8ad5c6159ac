"""The one shuffle, through files.

In: staged shards. Out: a file for each shard, holding its windows and their tags grouped by
partition, in corpus order within each. A window goes to the partition of its context's last word.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.counting.repeats import Survey, survey
from pipeline.counting.staging import PlacedShard, StagedShard, place
from pipeline.counting.vocabulary import WordCounts
from pipeline.counting.windows import Packing
from pipeline.running.run import Run
from pipeline.running.slices import Slice, read_joined, write_slices
from pipeline.text.words import Lexicon
from smoothing.arrays import BOS, EOS, Counts, Ids, Tags
from smoothing.kernel import kernel, signed, unsigned
from smoothing.ngrams import Unigrams, count_by, sum_by
from smoothing.tables import Table, add_tables, tabulate
from smoothing.tags import BLOCK_MASK, Tagging, tag_tokens


class Buckets(NamedTuple):
    """One shard's windows."""

    windows: Slice
    tags: Slice
    starts: Ids  # of each partition's, and the end


class Shuffle(NamedTuple):
    packing: Packing
    bounds: Counts  # the first word of each partition, and the end
    buckets: list[Buckets]

    def read(self, partition: int, files: slice = slice(None)) -> tuple[Counts, Tags]:
        """The partition's windows, a row each, and their tags."""
        cells = self.packing.cells
        spans = [
            (b, int(b.starts[partition]), int(b.starts[partition + 1])) for b in self.buckets[files]
        ]
        windows = read_joined([b.windows.part(lo * cells, hi * cells) for b, lo, hi in spans])
        tags = [b.tags.part(lo, hi) if b.tags.length else b.tags for b, lo, hi in spans]
        return windows.reshape(-1, cells), read_joined(tags)

    def read_in_parts(self, partition: int, tokens_each: int) -> Iterator[tuple[Counts, Tags]]:
        """The same in corpus order, from as many files at a time as hold about so many."""
        first = size = 0
        for last, buckets in enumerate(self.buckets, 1):
            size += int(buckets.starts[partition + 1] - buckets.starts[partition])
            if size >= tokens_each or (size and last == len(self.buckets)):
                yield self.read(partition, slice(first, last))
                first, size = last, 0

    def discard(self) -> None:
        for buckets in self.buckets:
            Path(buckets.windows.path).unlink(missing_ok=True)


class _Plan(NamedTuple):
    folder: Path
    lexicon: Lexicon
    packing: Packing
    bounds: Counts
    tagging: Tagging | None
    survey: Survey | None


class _Emitted(NamedTuple):
    buckets: list[Buckets]
    by_block: Table  # a row for each word, and a quantity for each block


def plan_partitions(counts: Counts, tokens_each: int) -> Counts:
    """Ranges of word ids with about equal numbers of windows.

    A heavier word shares its range only with words that have none, and those come before it,
    unless it is the last to have any.
    """
    before = np.concatenate([[0], counts.cumsum()])
    bounds = [0]
    while (done := before[bounds[-1]]) < before[-1]:
        next_word = before[np.searchsorted(before, done, side="right")]
        reach = before[
            np.searchsorted(before, max(done + tokens_each, next_word), side="right") - 1
        ]
        bounds.append(int(np.searchsorted(before, reach)))
    return np.array([*bounds[:-1], len(counts)])


def shuffle(
    shards: Sequence[StagedShard],
    vocabulary: WordCounts,
    order: int,
    tagging: Tagging | None,
    tokens_each: int,
    run: Run,
) -> tuple[Shuffle, Unigrams]:
    """Also gives the unigrams, whose counts by block fall out of the same pass."""
    words, counts = vocabulary
    untagged = Unigrams(counts, np.zeros((len(counts), 0), np.int64))
    bounds = plan_partitions(untagged.context_count, tokens_each)
    packing = Packing.of(order, words.size)
    placed, lexicon = place(shards), Lexicon(words)
    repeats = run.step(survey, placed, lexicon, tagging, run) if tagging else None
    plan = _Plan(run.folder("shuffle"), lexicon, packing, bounds, tagging, repeats)
    buckets, by_block = run.runner.reduce("Shuffling", _emit, placed, plan, _combine)
    dense = np.zeros((len(counts), tagging.blocks if tagging else 0), np.int64)
    if tagging:
        dense[by_block.row] = by_block.values.T
    return Shuffle(packing, bounds, buckets), Unigrams(counts, dense)


def _emit(placed: PlacedShard, plan: _Plan) -> _Emitted:
    shard = placed.shard.read()
    ids = plan.lexicon.find(shard.words)
    partition = (np.searchsorted(plan.bounds, ids, side="right") - 1).astype(np.uint32)
    partition[EOS] = partition[BOS]  # what follows </s> has the context <s>
    sizes = sum_by(partition, placed.shard.word_counts.read(), len(plan.bounds) - 1)
    starts = np.concatenate([[0], sizes.cumsum()]).astype(np.int64)

    tags, by_block = np.empty(0, np.uint16), tabulate(ids[:0], 0, 0)
    if plan.tagging and plan.survey:
        tags = tag_tokens(shard.tokens, placed.first_token, placed.first_sentence, plan.tagging)
        tags |= plan.survey.tags(shard.tokens, ids)
        by_block = _count_by_block(shard.tokens, tags, ids, plan.tagging.blocks)
    windows = np.empty((len(shard.tokens), plan.packing.cells), np.int64)
    sorted_tags = np.empty_like(tags)
    bits, fields = plan.packing.bits, plan.packing.fields_per_cell
    _scatter(shard.tokens, tags, ids, partition, starts.copy(), bits, fields, windows, sorted_tags)
    window_slice, tag_slice = write_slices(plan.folder / str(placed.number), [windows, sorted_tags])
    return _Emitted([Buckets(window_slice, tag_slice, starts.astype(np.uint32))], by_block)


def _count_by_block(tokens: Ids, tags: Tags, ids: Ids, blocks: int) -> Table:
    counts = count_by(tokens * np.uint32(blocks) + (tags & BLOCK_MASK), len(ids) * blocks)
    return tabulate(ids, 0, *counts.reshape(-1, blocks).T)


def _combine(parts: Sequence[_Emitted]) -> _Emitted:
    buckets = [buckets for part in parts for buckets in part.buckets]
    return _Emitted(buckets, add_tables([part.by_block for part in parts]))


@kernel
def _scatter(
    tokens: Ids,
    tags: Tags,
    ids: Ids,
    partition: Ids,
    cursors: Counts,
    bits: int,
    fields: int,
    windows: Counts,
    sorted_tags: Tags,
) -> None:
    """Each window is the one before, shifted by a field. Fields past the order go unread."""
    mask, top = (1 << bits * fields) - 1, bits * (fields - 1)
    previous, row = np.uint32(EOS), unsigned(0)
    for i in range(len(tokens)):
        last_row, row = row, unsigned(cursors[partition[previous]])
        cursors[partition[previous]] += 1
        carry = signed(ids[tokens[i]])
        for cell in range(windows.shape[1]):
            before = 0 if previous == EOS else windows[last_row, cell]
            windows[row, cell] = (before << bits | carry) & mask
            carry = before >> top
        if len(tags):
            sorted_tags[row] = tags[i]
        previous = tokens[i]
