"""Building a model's trie from n-grams and backoff weights that come in any order.

Each is a record. Its key is the context, newest word first, and then the predicted word. A word
is stored as its id + 1, so that 0 can mean no word. At order 4:

    a b c     | b | a | 0 | c |   log10 p(c | a b)
    a b       | b | a | 0 | 0 |   the backoff weight of the context

Sorted keys walk the trie depth first, so each range of them gives a segment of every order.
A context needs no record of its own: the first key below it creates it, with the weight 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.models.writing import LevelSegment
from pipeline.running.run import Run
from pipeline.sorting.records import Ranges, Records, Sorter
from pipeline.storage.scratch import ScratchPath
from smoothing.numerics.arrays import Flags, Ids, Singles


class Assembled(NamedTuple):
    levels: list[list[LevelSegment]]  # the segments of each order
    repeats: int  # how many records were dropped because they repeat an n-gram
    first_repeated: list[int]  # the ids of one such n-gram


class _Plan(NamedTuple):
    folder: ScratchPath
    ranges: Ranges


def ngram_keys(ngrams: Ids, order: int) -> Ids:
    keys = context_keys(ngrams[:, :-1], order)
    keys[:, -1] = ngrams[:, -1] + 1
    return keys


def context_keys(contexts: Ids, order: int) -> Ids:
    keys = np.zeros((len(contexts), order), np.uint32)
    np.add(contexts[:, ::-1], 1, out=keys[:, : contexts.shape[1]])
    return keys


def assemble(
    unigrams: tuple[Singles, Singles],
    files: Sequence[Records] | Ranges,
    order: int,
    sorter: Sorter,
    run: Run,
) -> Assembled:
    """Sort the records, and return the segments of the trie.

    `unigrams` has each word's probability and backoff weight, and `files` has the longer n-grams.
    Where several records have the same key, the first is used, and any wins over `unigrams`.
    The records may have been dealt to ranges already.
    """
    probability, backoff = unigrams
    words = np.arange(len(probability), dtype=np.uint32)
    first = [LevelSegment.written(sorter.folder / "unigrams", word=words, probability=probability)]
    if order == 1:
        return Assembled([first], 0, [])
    contexts = "words", context_keys(words[:, None], order), backoff
    if isinstance(files, Ranges):
        dealt = run.step(sorter.deal_by, files.borders, *contexts)
        ranges = files._replace(files=[*files.files, dealt])
    else:
        ranges = sorter.sort([*files, run.step(sorter.write, *contexts)], run)
    parts = run.runner.map("Sorting", _segments, ranges.numbers, _Plan(sorter.folder, ranges))
    run.sweeper.discard(ranges.paths)
    segments, repeats, repeated = zip(*parts, strict=True)
    levels = [first, *map(list, zip(*segments, strict=True))]
    return Assembled(levels, sum(repeats), next(filter(None, repeated), []))


def _segments(number: int, plan: _Plan) -> tuple[list[LevelSegment], int, list[int]]:
    """Write one range's segments. Also return how many n-grams repeat, and the first of them."""
    columns, values, repeated = _read_range(number, plan)
    is_ngram = columns[-1] > 0
    has_moved, parents, segments = np.zeros(len(values), bool), np.empty(0, np.int64), []
    for depth, word in enumerate(columns[:-1], 1):
        has_moved[1:] |= word[1:] != word[:-1]
        is_new = has_moved & (word > 0)
        ends_here = (word > 0) & (columns[depth] == 0) if depth + 1 < len(columns) else word > 0
        contexts, ngrams = np.flatnonzero(is_new), np.flatnonzero(ends_here & is_ngram)
        segment = LevelSegment.written(
            plan.folder / f"segment-{number}-{depth}",
            word=columns[-1][ngrams] - 1,
            probability=values[ngrams],
            context_word=word[contexts] - 1,
            backoff=np.where((ends_here & ~is_ngram)[contexts], values[contexts], 0),
            followers=_count_before(ends_here & is_ngram)[contexts],
            children=_count_before(is_new)[parents],
        )
        segments.append(segment)
        parents = contexts
    return segments, len(repeated), _ngram_of(repeated[0]) if len(repeated) else []


def _ngram_of(key: Ids) -> list[int]:
    *context, word = key.tolist()
    return [i - 1 for i in (*context[::-1], word) if i]


def _read_range(number: int, plan: _Plan) -> tuple[Ids, Singles, Ids]:
    """Return a range's keys as columns, their values, and the keys that were dropped as repeats.

    One key is put in front, for the contexts that earlier ranges have already created. Another may
    be put at the end, since this range must create the contexts that lead to the next one's first.
    """
    borders = plan.ranges.borders
    keys, values = plan.ranges.read(number)
    start = borders[number - 1] if number else np.zeros(borders.shape[1], np.uint32)
    extra = [_parent_key(border) for border in borders[number : number + 1]]
    last = (keys[-1] if len(keys) else start).tolist()
    keys = np.vstack([_parent_key(start), keys, *(key for key in extra if key.tolist() > last)])
    values = np.pad(values, (1, len(keys) - len(values) - 1))
    columns = np.ascontiguousarray(keys.T)
    is_repeat = np.append(False, (columns[:, 1:] == columns[:, :-1]).all(axis=0))
    if not is_repeat.any():
        return columns, values, keys[:0]
    return columns[:, ~is_repeat], values[~is_repeat], keys[is_repeat & (columns[-1] > 0)]


def _parent_key(key: Ids) -> Ids:
    """Return the key one step up the trie: an n-gram's context, or a context's parent."""
    shorter = key.copy()
    shorter[np.flatnonzero(key)[-1:]] = 0
    return shorter


def _count_before(flags: Flags) -> Ids:
    """Count the flags that are set before each place."""
    counts: Ids = flags.cumsum(dtype=np.uint32) - flags
    return counts
