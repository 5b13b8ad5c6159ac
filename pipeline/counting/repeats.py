"""Sentences that stand in more than one fold of the corpus.

They would make a deleted fold look predictable, so their tokens are tagged. A large corpus is
checked in part, chosen by content: a sentence and its copies are in or out together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.counting.staging import PlacedShard
from pipeline.running.run import Run
from pipeline.tokens.words import Lexicon
from smoothing.numerics.arrays import EOS, Counts, Ids, Tags
from smoothing.numerics.kernel import kernel, signed, unsigned
from smoothing.statistics.keys import scramble
from smoothing.statistics.tables import Table, add_tables, tabulate
from smoothing.statistics.tags import BLOCK_RUN, CHECKED, FOLD_SPANS, REPEATED, Tagging

MOST_TOKENS, MOST_SENTENCES = 8_000_000, 500_000
_KEYS = 1 << 62


class Repeats(NamedTuple):
    below: int  # the keys of the sentences that were checked
    repeated: Counts  # of those, the ones in several folds, sorted
    seed: int

    def tags(self, tokens: Ids, ids: Ids) -> Tags:
        """The two bits of each token. `ids` has the corpus's id of each of the shard's words."""
        keys, lengths = _sentences(tokens, ids, self.seed)
        found = np.append(self.repeated, -1)[np.searchsorted(self.repeated, keys)] == keys
        bits = CHECKED * (keys < self.below) + REPEATED * found
        return np.repeat(bits.astype(np.uint16), lengths)


def find_repeats(
    shards: Sequence[PlacedShard], lexicon: Lexicon, tagging: Tagging, run: Run
) -> Repeats:
    sentences = sum(placed.shard.sentences for placed in shards)
    share = min(1, MOST_TOKENS / int(tagging.span_starts[-1]), MOST_SENTENCES / sentences)
    shared = lexicon, tagging, (below := int(share * _KEYS))
    folds = run.runner.reduce("Finding repeats", _folds, shards, shared, add_tables)
    keys, times = np.unique(folds.row, return_counts=True)
    return Repeats(below, keys[times > 1], tagging.seed)


def _folds(placed: PlacedShard, shared: tuple[Lexicon, Tagging, int]) -> Table:
    (lexicon, tagging, below), shard = shared, placed.shard.read()
    keys, lengths = _sentences(shard.tokens, lexicon.find(shard.words), tagging.seed)
    starts = (placed.first_token + lengths.cumsum() - lengths)[keys < below]
    span = np.searchsorted(tagging.span_starts, starts, side="right") - 1
    return tabulate(keys[keys < below], span // FOLD_SPANS, 1)


def _sentences(tokens: Ids, ids: Ids, seed: int) -> tuple[Counts, Counts]:
    """The key and the length of each. An enormous one counts as several."""
    most = np.count_nonzero(tokens == EOS) + len(tokens) // BLOCK_RUN
    keys, lengths = np.empty((2, most), np.int64)
    found = _hash(tokens, ids, seed, keys, lengths)
    return keys[:found], lengths[:found]


@kernel
def _hash(tokens: Ids, ids: Ids, seed: int, keys: Counts, lengths: Counts) -> int:
    found = length = 0
    key = unsigned(seed)
    for token in tokens:
        key = key * unsigned(0x9E3779B97F4A7C15) + scramble(unsigned(ids[token]))
        length += 1
        if token == EOS or length == BLOCK_RUN:
            keys[found], lengths[found] = signed(scramble(key) >> unsigned(2)), length
            found, length, key = found + 1, 0, unsigned(seed)
    return found
