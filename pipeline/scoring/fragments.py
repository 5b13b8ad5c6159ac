"""Scoring lines that are parts of sentences: without <s> before them, or without </s> after."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pipeline.models.interface import Scores
from pipeline.scoring.scorer import Scorer
from pipeline.tokens.shards import BEGINS_MARKED, ENDS_MARKED, Shard


class Markers(NamedTuple):
    """Whether <s> and </s> are added to each line. One that is in the text always counts."""

    bos: bool = True
    eos: bool = True


BOTH = Markers()


def score_shards(
    scorer: Scorer, shards: Iterable[Shard], markers: Markers
) -> Iterator[tuple[Shard, Scores]]:
    """Score the shards of one chunk. Yield each without any </s> that is not to be scored."""
    in_line = False
    for shard in shards:
        if markers == BOTH:
            yield shard, scorer.score_shard(shard)
            continue
        ends = shard.line_ends.astype(np.int64)
        starts = np.append(0, ends)
        has_tokens = np.diff(starts, append=len(shard.tokens)) > 0
        is_bare = has_tokens & (shard.marks & BEGINS_MARKED == 0) & (not markers.bos)
        is_bare[0] &= not in_line
        in_line = bool(has_tokens[-1]) or (in_line and not len(ends))
        scores = scorer.score_shard(shard, starts[is_bare])
        if not markers.eos:
            is_open = has_tokens[:-1] & (shard.marks[:-1] & ENDS_MARKED == 0)
            kept = np.ones(len(shard.tokens), bool)
            kept[ends[is_open] - 1] = False
            line_ends = (ends - is_open.cumsum()).astype(np.uint32)
            shard = shard._replace(tokens=shard.tokens[kept], line_ends=line_ends)
            scores = Scores(scores.ids[kept], scores.log10[kept], scores.lengths[kept])
        yield shard, scores
