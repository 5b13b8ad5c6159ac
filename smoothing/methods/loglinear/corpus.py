"""Gathers the n-grams of all partitions into one process, with training and held-out counts."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from smoothing.estimators.held_out import ABSENT, locate
from smoothing.estimators.method import Statistics, Tuning
from smoothing.methods.loglinear.likelihood import EMPTY, Features, Tokens
from smoothing.numerics.arrays import Flags, Floats, Ids
from smoothing.statistics.ngrams import Level, Partition, count_by, sum_by
from smoothing.statistics.tags import BLOCK_MASK

# For each (order, partition), where its n-grams and its contexts lie among the features.
Slices = dict[tuple[int, int], tuple[slice, slice]]


class Corpus(NamedTuple):
    features: Features
    training: Tokens
    held_out: Tokens  # the tuning text, or else block 0
    slices: Slices
    context_word: Ids  # the oldest word of each context


class _Level(NamedTuple):
    """One level of one partition. A context's tokens include those of its longer contexts."""

    suffix: Ids
    context: Ids
    parent: Ids
    context_word: Ids
    training: Tokens
    held_out: Tokens


class _Partition(NamedTuple):
    number: int
    trunks: tuple[int, ...]
    levels: list[_Level | None]  # None for one that is borrowed


def _read_partition(
    tuning: Tuning | None, in_rest: Flags, partition: Partition
) -> list[_Partition]:
    paths = None if tuning is None else locate(partition, tuning)[1]
    parts: list[_Level | None] = []
    for n, level in enumerate(partition.levels):
        if level.order < partition.first:
            parts.append(None)
            continue
        sizes = len(level.word), len(level.context_word)
        if paths:
            places = (p[n][p[n] != ABSENT].astype(np.uint32) for p in (paths.ngram, paths.context))
            held_out = Tokens(
                *(count_by(*pair).astype(float) for pair in zip(places, sizes, strict=True))
            )
        else:
            held_out = _tokens(level, _in_first_block(level) * in_rest[level.word])
        training = _tokens(level, level.count.astype(float))
        links = level.suffix, level.context, level.parent
        parts.append(_Level(*links, level.context_word, training, held_out))
    return [_Partition(partition.number, partition.trunks, parts)]


def _tokens(level: Level, matches: Floats) -> Tokens:
    return Tokens(matches, level.total(matches))


def _in_first_block(level: Level) -> Floats:
    if not len(level.tags):
        return np.zeros(len(level.count))
    return level.over_occurrences(level.tags & BLOCK_MASK == 0).astype(np.float64)


def _chain(parts: Sequence[list[_Partition]]) -> list[_Partition]:
    return list(chain.from_iterable(parts))


def gather_corpus(statistics: Statistics, order: int, tuning: Tuning | None) -> Corpus:
    unigrams, size = statistics.unigrams, len(statistics.unigrams.count)
    first_block = unigrams.by_block[:, :1].sum(axis=1)
    in_rest = unigrams.count > first_block  # the other words are taken as training text
    held_out = count_by(tuning.ids[tuning.counted], size) if tuning else first_block * in_rest
    tokens = (
        Tokens(c.astype(np.float64), np.array([0.0, c.sum()])) for c in (unigrams.count, held_out)
    )
    words = np.zeros(size, np.uint32), np.full(size, EMPTY, np.uint32)
    contexts = np.zeros(EMPTY + 1, np.uint32)
    task = partial(_read_partition, tuning, in_rest)
    partitions = statistics.reduce(task, order, _chain) if order > 1 else []
    return _join(_Level(*words, contexts, contexts, *tokens), partitions, order)


def _join(unigrams: _Level, partitions: list[_Partition], order: int) -> Corpus:
    """Lay the levels end to end, order by order, and renumber their links to the level below."""
    parts, size = [unigrams], len(unigrams.suffix)
    slices: Slices = {}
    ngrams, contexts = size, EMPTY + 1
    for n in range(order - 1):
        for number, trunks, levels in partitions:
            if (level := levels[n]) is None:
                continue
            below = [0, EMPTY]
            if n:
                owner = trunks[n - 1] if n <= len(trunks) else number
                below = [part.start for part in slices[n + 1, owner]]
            suffix, parent = level.suffix + below[0], level.parent + below[1]
            slices[n + 2, number] = (
                slice(ngrams, ngrams + len(suffix)),
                slice(contexts, contexts + len(parent)),
            )
            parts.append(
                level._replace(suffix=suffix, context=level.context + contexts, parent=parent)
            )
            ngrams, contexts = ngrams + len(suffix), contexts + len(parent)
    suffixes, of_contexts, parents, oldest, *texts = zip(*parts, strict=True)
    features = Features(
        np.concatenate(suffixes), np.concatenate(of_contexts), np.concatenate(parents), size - 1
    )

    def joined(text: Sequence[Tokens]) -> Tokens:
        matches, reaching = map(np.concatenate, zip(*text, strict=True))
        longest = reaching - sum_by(features.parent, reaching, len(reaching))
        longest[0] = 0
        return Tokens(matches, longest)

    return Corpus(features, joined(texts[0]), joined(texts[1]), slices, np.concatenate(oldest))
