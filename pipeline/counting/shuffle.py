"""The one shuffle, through files.

In: staged shards. Out: a file for each shard, holding its windows and their tags grouped by
partition, in corpus order within each. A window goes to the partition of its context's last word.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.counting.combining import combine
from pipeline.counting.repeats import Repeats, find_repeats
from pipeline.counting.staging import PlacedShard, StagedShard, place
from pipeline.counting.vocabulary import WordCounts
from pipeline.counting.windows import SPARE_BYTES, Packing, Windows
from pipeline.running.run import Run, bundles
from pipeline.storage.scratch import ScratchPath
from pipeline.storage.slices import Slice, read_joined, write_slices
from pipeline.tokens.unaligned import store_uint64
from pipeline.tokens.words import Lexicon
from smoothing.numerics.arrays import BOS, EOS, Bytes, Counts, Ids, Packed, Tags
from smoothing.numerics.kernel import kernel, unsigned
from smoothing.statistics.ngrams import Unigrams, count_by, sum_by
from smoothing.statistics.tables import Table, add_tables, tabulate
from smoothing.statistics.tags import BLOCK_MASK, Tagging, tag_tokens


class Buckets(NamedTuple):
    """One shard's windows."""

    windows: Slice
    tags: Slice  # or, of a wider type, *weights*: how many tokens each window stands for
    starts: Ids  # of each partition's, and the end


class Shuffle(NamedTuple):
    packing: Packing
    bounds: Counts  # the first word of each partition, and the end
    buckets: list[Buckets]

    @property
    def files(self) -> list[str]:
        return [buckets.windows.path for buckets in self.buckets]

    def read(self, partition: int, files: Sequence[Buckets] = ()) -> tuple[Windows, Tags]:
        """The partition's windows and their tags; by default from all files."""
        width = self.packing.width
        spans = [
            (b, int(b.starts[partition]), int(b.starts[partition + 1]))
            for b in files or self.buckets
        ]
        parts = [b.windows.part(lo * width, hi * width) for b, lo, hi in spans]
        tags = [b.tags.part(lo, hi) if b.tags.length else b.tags for b, lo, hi in spans]
        size = sum(hi - lo for _, lo, hi in spans)
        return Windows(read_joined(parts, SPARE_BYTES), size, self.packing), read_joined(tags)

    def read_in_parts(self, partition: int, tokens_each: int) -> Iterator[tuple[Windows, Tags]]:
        """The same in corpus order, from as many files at a time as hold about so many."""
        sizes = [(b, int(b.starts[partition + 1] - b.starts[partition])) for b in self.buckets]
        for files in bundles([pair for pair in sizes if pair[1]], tokens_each):
            yield self.read(partition, files)


class _Plan(NamedTuple):
    folder: ScratchPath
    lexicon: Lexicon
    packing: Packing
    bounds: Counts
    tagging: Tagging | None
    repeats: Repeats | None
    combines: bool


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
    packing: Packing,
    tagging: Tagging | None,
    finds_repeats: bool,
    combines: bool,
    tokens_each: int,
    run: Run,
) -> tuple[Shuffle, Unigrams]:
    """Also gives the unigrams, whose counts by block fall out of the same pass."""
    words, counts = vocabulary
    untagged = Unigrams(counts, np.zeros((len(counts), 0), np.int64))
    bounds = plan_partitions(untagged.context_count, tokens_each)
    placed, lexicon = place(shards), Lexicon(words)
    repeats = (
        run.step(find_repeats, placed, lexicon, tagging, run) if tagging and finds_repeats else None
    )
    plan = _Plan(
        run.scratch_folder("shuffle"), lexicon, packing, bounds, tagging, repeats, combines
    )
    buckets, by_block = run.runner.reduce("Shuffling", _emit, placed, plan, _gather)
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
    previous = int(shard.lead[-1]) if len(shard.lead) else EOS
    if len(shard.tokens):  # the contexts are the tokens, moved on by one
        sizes[partition[previous]] += 1
        sizes[partition[shard.tokens[-1]]] -= 1
    starts = np.concatenate([[0], sizes.cumsum()]).astype(np.int64)

    tags, by_block = np.empty(0, np.uint16), tabulate(ids[:0], 0, 0)
    if plan.tagging:
        tags = tag_tokens(
            shard.tokens, placed.first_token, placed.first_sentence, plan.tagging, shard.runs
        )
        if plan.repeats:
            tags |= plan.repeats.tags(shard.tokens, ids)
        by_block = _count_by_block(shard.tokens, tags, ids, plan.tagging.blocks)
    windows = np.empty(len(shard.tokens) * plan.packing.width + SPARE_BYTES, np.uint8)
    sorted_tags, cursors = np.empty_like(tags), starts.copy()
    last = previous, plan.packing.window(ids[shard.lead])
    _scatter(shard.tokens, tags, ids, partition, cursors, plan.packing, last, windows, sorted_tags)
    arrays: list[NDArray[Any]] = [windows[:-SPARE_BYTES], sorted_tags]
    if plan.combines:
        arrays[0], arrays[1], starts = combine(windows, starts, plan.packing)
    window_slice, tag_slice = write_slices(plan.folder / str(placed.number), arrays)
    return _Emitted([Buckets(window_slice, tag_slice, starts.astype(np.uint32))], by_block)


def _count_by_block(tokens: Ids, tags: Tags, ids: Ids, blocks: int) -> Table:
    counts = count_by(tokens * np.uint32(blocks) + (tags & BLOCK_MASK), len(ids) * blocks)
    return tabulate(ids, 0, *counts.reshape(-1, blocks).T)


def _gather(parts: Sequence[_Emitted]) -> _Emitted:
    buckets = [buckets for part in parts for buckets in part.buckets]
    return _Emitted(buckets, add_tables([part.by_block for part in parts]))


@kernel
def _scatter(
    tokens: Ids,
    tags: Tags,
    ids: Ids,
    partition: Ids,
    cursors: Counts,
    packing: Packing,
    lead: tuple[int, Packed],
    windows: Bytes,
    sorted_tags: Tags,
) -> None:
    """Each window is the one before, shifted by a field. Fields past the order go unread."""
    previous, window = np.uint32(lead[0]), lead[1]
    bits, last = unsigned(packing.bits), len(window) - 1
    for i in range(len(tokens)):
        row = cursors[partition[previous]]
        cursors[partition[previous]] += 1
        at, carry = row * packing.width, unsigned(ids[tokens[i]])
        kept = unsigned(0) if previous == EOS else ~unsigned(0)
        for k in range(last):
            before = window[k] & kept
            window[k] = before << bits | carry
            store_uint64(windows, at + 8 * k, window[k])
            carry = before >> (unsigned(64) - bits)
        window[last] = rest = (window[last] & kept) << bits | carry
        for byte in range(unsigned(at + 8 * last), unsigned(at + packing.width)):
            windows[byte] = rest
            rest >>= unsigned(8)
        if len(tags):
            sorted_tags[unsigned(row)] = tags[i]
        previous = tokens[i]
