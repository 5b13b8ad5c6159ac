"""The one shuffle, through files.

In: staged shards. Out: a file for each shard, holding its windows and their tags grouped by
partition, in corpus order within each. A window goes to the partition of its context's last word.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.counting.staging import PlacedShard, StagedShard, place
from pipeline.counting.vocabulary import WordCounts
from pipeline.counting.windows import Packing
from pipeline.running.run import Run
from pipeline.running.slices import Slice, read_joined, write_slices
from pipeline.text.words import Lexicon
from smoothing.arrays import BOS, EOS, Counts, Ids, Tags
from smoothing.errors import Error
from smoothing.kernel import kernel, signed, unsigned
from smoothing.ngrams import Unigrams, count_by, sum_by
from smoothing.tables import Table, add_tables, tabulate
from smoothing.tags import BLOCK_MASK, Tagging, tag_tokens

MAX_PARTITION_TOKENS = (1 << 32) - 1


class Buckets(NamedTuple):
    """One shard's windows."""

    windows: Slice
    tags: Slice
    starts: Counts  # of each partition's, and the end


class Shuffle(NamedTuple):
    packing: Packing
    bounds: Counts  # the first word of each partition, and the end
    buckets: list[Buckets]

    def read(self, partition: int) -> tuple[Counts, Tags]:
        """The partition's windows, a row each, and their tags."""
        cells = self.packing.cells
        spans = [(b, int(b.starts[partition]), int(b.starts[partition + 1])) for b in self.buckets]
        windows = read_joined([b.windows.part(lo * cells, hi * cells) for b, lo, hi in spans])
        tags = [b.tags.part(lo, hi) if b.tags.length else b.tags for b, lo, hi in spans]
        return windows.reshape(-1, cells), read_joined(tags)

    def discard(self) -> None:
        for buckets in self.buckets:
            Path(buckets.windows.path).unlink()


class _Plan(NamedTuple):
    folder: Path
    lexicon: Lexicon
    packing: Packing
    bounds: Counts
    tagging: Tagging | None


class _Emitted(NamedTuple):
    buckets: list[Buckets]
    by_block: Table  # (word, block)


def plan_partitions(context_count: Counts, tokens_each: int) -> Counts:
    """Ranges of word ids with about equal numbers of windows. A heavier word stands alone."""
    if context_count.max() > MAX_PARTITION_TOKENS:
        raise Error("a single word occurs more than 2^32 times, which one partition cannot hold.")
    before = np.concatenate([[0], context_count.cumsum()])
    bounds = [0]
    while (done := before[bounds[-1]]) < before[-1]:
        next_word = before[np.searchsorted(before, done, side="right")]
        reach = max(done + tokens_each, next_word)
        bounds.append(int(np.searchsorted(before, reach, side="right")) - 1)
    return np.array(bounds)


def shuffle(
    shards: Sequence[StagedShard],
    vocabulary: WordCounts,
    order: int,
    tagging: Tagging | None,
    run: Run,
) -> tuple[Shuffle, Unigrams]:
    """Also gives the unigrams, whose counts by block fall out of the same pass."""
    words, counts = vocabulary
    untagged = Unigrams(counts, np.zeros((len(counts), 0), np.int64))
    tokens_each = run.sizing.tokens_per_partition(untagged.tokens)
    bounds = plan_partitions(untagged.context_count, tokens_each)
    packing = Packing.of(order, words.size)
    plan = _Plan(run.folder("shuffle"), Lexicon(words), packing, bounds, tagging)
    buckets, by_block = run.runner.reduce("Shuffling", _emit, place(shards), plan, _combine)
    dense = by_block.dense(len(counts), tagging.blocks if tagging else 0).astype(np.int64)
    return Shuffle(packing, bounds, buckets), Unigrams(counts, dense)


def _emit(placed: PlacedShard, plan: _Plan) -> _Emitted:
    shard = placed.shard.read()
    ids = plan.lexicon.find(shard.words)
    partition = (np.searchsorted(plan.bounds, ids, side="right") - 1).astype(np.uint32)
    partition[EOS] = partition[BOS]  # what follows </s> has the context <s>
    sizes = sum_by(partition, placed.shard.word_counts.read(), len(plan.bounds) - 1)
    starts = np.concatenate([[0], sizes.cumsum()]).astype(np.int64)

    tags, by_block = np.empty(0, np.uint16), tabulate(ids[:0], 0, 0)
    if plan.tagging:
        tags = tag_tokens(shard.tokens, placed.first_token, placed.first_sentence, plan.tagging)
        by_block = _count_by_block(shard.tokens, tags, ids, plan.tagging.blocks)
    windows = np.empty((len(shard.tokens), plan.packing.cells), np.int64)
    sorted_tags = np.empty_like(tags)
    bits, fields = plan.packing.bits, plan.packing.fields_per_cell
    _scatter(shard.tokens, tags, ids, partition, starts.copy(), bits, fields, windows, sorted_tags)
    window_slice, tag_slice = write_slices(plan.folder / str(placed.number), [windows, sorted_tags])
    return _Emitted([Buckets(window_slice, tag_slice, starts)], by_block)


def _count_by_block(tokens: Ids, tags: Tags, ids: Ids, blocks: int) -> Table:
    counts = count_by(tokens * np.uint32(blocks) + (tags & BLOCK_MASK), len(ids) * blocks)
    cells = np.flatnonzero(counts)
    return tabulate(ids[cells // blocks], cells % blocks, counts[cells])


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
