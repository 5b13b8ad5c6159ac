"""All partitions' n-grams in one process, as features with their counts in two texts."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from smoothing.arrays import Counts, Floats, Ids
from smoothing.held_out import ABSENT, locate
from smoothing.maxent.likelihood import EMPTY, Features, Tokens
from smoothing.method import Statistics
from smoothing.ngrams import Level, Partition, count_by, sum_by
from smoothing.tags import BLOCK_MASK


class Corpus(NamedTuple):
    features: Features
    training: Tokens
    held_out: Tokens  # the tuning text, or else block 0
    starts: Counts  # (order from 2, partition and the end, n-grams or contexts)


class _Piece(NamedTuple):
    """One level of one partition. A context's tokens include those of its longer contexts."""

    suffix: Ids
    context: Ids
    parent: Ids
    training: Tokens
    held_out: Tokens


def _pieces(tuning: Ids | None, partition: Partition) -> list[list[_Piece]]:
    paths, pieces = None if tuning is None else locate(partition, tuning)[1], []
    for n, level in enumerate(partition.levels):
        sizes = len(level.word), len(level.context_word)
        if paths:
            places = (p[n][p[n] != ABSENT].astype(np.uint32) for p in (paths.ngram, paths.context))
            held_out = Tokens(
                *(count_by(*pair).astype(float) for pair in zip(places, sizes, strict=True))
            )
        else:
            held_out = _tokens(level, _in_first_block(level))
        training = _tokens(level, level.count.astype(float))
        pieces.append(_Piece(level.suffix, level.context, level.parent, training, held_out))
    return [pieces]


def _tokens(level: Level, matches: Floats) -> Tokens:
    return Tokens(matches, level.total(matches))


def _in_first_block(level: Level) -> Floats:
    if not len(level.tags):
        return np.zeros(len(level.count))
    starts = level.count.cumsum() - level.count
    held_out: Floats = np.add.reduceat(level.tags & BLOCK_MASK == 0, starts, dtype=np.float64)
    return held_out


def _in_turn(parts: Sequence[list[list[_Piece]]]) -> list[list[_Piece]]:
    return list(chain.from_iterable(parts))


def gather_corpus(statistics: Statistics, order: int, tuning: Ids | None) -> Corpus:
    unigrams, size = statistics.unigrams, len(statistics.unigrams.count)
    held_out = unigrams.by_block[:, :1].sum(axis=1) if tuning is None else count_by(tuning, size)
    tokens = (
        Tokens(c.astype(np.float64), np.array([0.0, c.sum()])) for c in (unigrams.count, held_out)
    )
    words = np.zeros(size, np.uint32), np.full(size, EMPTY, np.uint32), np.zeros(2, np.uint32)
    pieces = [_Piece(*words, *tokens)]
    partitions = statistics.reduce(partial(_pieces, tuning), order, _in_turn) if order > 1 else []

    starts = np.zeros((order - 1, len(partitions) + 1, 2), np.int64)
    ngrams, contexts = size, EMPTY + 1
    for n in range(order - 1):
        for p, levels in enumerate(partitions):
            piece, starts[n, p] = levels[n], (ngrams, contexts)
            below = starts[n - 1, p].tolist() if n else (0, EMPTY)
            suffix, parent = piece.suffix + below[0], piece.parent + below[1]
            pieces.append(
                piece._replace(suffix=suffix, context=piece.context + contexts, parent=parent)
            )
            ngrams, contexts = ngrams + len(suffix), contexts + len(parent)
        starts[n, -1] = ngrams, contexts
    suffixes, of_contexts, parents, *texts = zip(*pieces, strict=True)
    features = Features(
        np.concatenate(suffixes), np.concatenate(of_contexts), np.concatenate(parents), size - 1
    )

    def joined(text: Sequence[Tokens]) -> Tokens:
        matches, reaching = map(np.concatenate, zip(*text, strict=True))
        longest = reaching - sum_by(features.parent, reaching, len(reaching))
        longest[0] = 0
        return Tokens(matches, longest)

    return Corpus(features, joined(texts[0]), joined(texts[1]), starts)
