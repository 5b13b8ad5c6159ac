"""The tag of a token: 16 bits that say where it stands, however the corpus is divided for work.

     15         10  9       8      7           6       5      0
    +-------------+-----------+----------+----------+---------+
    |    span     |  quarter  | repeated | checked  |  block  |
    +-------------+-----------+----------+----------+---------+

block     the sentence's number mod B, which gives deleted interpolation its interleaved blocks
quarter   two seeded random bits, for Church and Gale's halves and the halves of those
span      which of 64 equal, contiguous parts of the corpus it is in; eight spans make a fold
checked   its sentence was checked for repeats in other folds (all sentences are, or a sample)
repeated  its sentence was found in another fold
"""

from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import EOS, Counts, Ids, Tags
from smoothing.numerics.kernel import kernel, signed, unsigned
from smoothing.statistics.keys import scramble

MAX_BLOCKS = 64
BLOCK_MASK = MAX_BLOCKS - 1
CHECKED, REPEATED = 1 << 6, 1 << 7
QUARTER_SHIFT = 8
SPAN_SHIFT = 10
SPANS = 64
FOLDS = 8
FOLD_SPANS = SPANS // FOLDS
NO_FOLD = FOLDS  # given as the fold to delete, this deletes none
BLOCK_RUN = 10_000  # a longer sentence moves on to the next block after this many tokens


class Tagging(NamedTuple):
    blocks: int
    seed: int
    span_starts: Counts  # the first token of each span, and the end

    @classmethod
    def of(cls, blocks: int, seed: int, *text_tokens: int) -> "Tagging":
        """Divide the text into spans. Two texts, laid end to end, get half of the spans each."""
        each, starts = SPANS // len(text_tokens), [0]
        for tokens in text_tokens:
            starts += [starts[-1] - (-k * tokens // each) for k in range(1, each + 1)]
        return cls(blocks, seed, np.array(starts))


def tag_tokens(
    tokens: Ids, first_token: int, first_sentence: int, tagging: Tagging, runs: int = 0
) -> Tags:
    """Tag a part of the corpus, which begins `runs` times BLOCK_RUN tokens into a sentence."""
    tags = np.empty(len(tokens), np.uint16)
    _tag(tokens, first_token, first_sentence % tagging.blocks, runs, *tagging, tags)
    return tags


def random_half(tags: Tags) -> Tags:
    """0 or 1, at random for each token."""
    return (tags >> np.uint16(QUARTER_SHIFT)) & np.uint16(1)


def other_random_half(tags: Tags) -> Tags:
    """0 or 1, at random for each token and independent of `random_half`."""
    return (tags >> np.uint16(QUARTER_SHIFT + 1)) & np.uint16(1)


def span_of(tags: Tags) -> Tags:
    return tags >> np.uint16(SPAN_SHIFT)


def later_half(tags: Tags) -> Tags:
    """1 for a token in the second half of the spans, and 0 for one in the first."""
    return tags >> np.uint16(15)


@kernel
def _tag(
    tokens: Ids,
    first: int,
    sentence_block: int,
    runs: int,
    blocks: int,
    seed: int,
    starts: Counts,
    tags: Tags,
) -> None:
    salt = scramble(unsigned(seed))
    block, run = (sentence_block + runs) % blocks, 0
    span = 0
    for i in range(len(tokens)):
        while first + i >= starts[span + 1]:
            span += 1
        if run == BLOCK_RUN and tokens[i] != EOS:
            block, run = (block + 1) % blocks, 0
        quarter = signed(scramble(salt + unsigned(first + i)) >> unsigned(62))
        tags[i] = span << SPAN_SHIFT | quarter << QUARTER_SHIFT | block
        run += 1
        if tokens[i] == EOS:
            sentence_block = (sentence_block + 1) % blocks
            block, run = sentence_block, 0
