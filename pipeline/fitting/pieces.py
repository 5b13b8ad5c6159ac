"""The pass that applies a fit: a task for each partition writes its pieces of the model's trie."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.running.run import Run
from pipeline.running.slices import write_slices
from pipeline.stores.model import LevelPiece
from pipeline.stores.partitions import LevelSlices, StoredPartition
from pipeline.stores.statistics import StatisticsStore
from smoothing.arrays import Floats
from smoothing.method import Estimate, Smoother
from smoothing.ngrams import Partition

_NO_IDS, _NO_FLOATS = np.empty(0, np.uint32), np.empty(0, np.float32)
_NOTHING = dict.fromkeys(LevelPiece._fields, _NO_IDS)


class _Plan(NamedTuple):
    folder: Path
    smoother: Smoother
    order: int


def estimate_pieces(
    store: StatisticsStore, smoother: Smoother, order: int, folder: Path, run: Run
) -> list[list[LevelPiece]]:
    """For each order from 1, its pieces in the order of the trie."""
    words = np.arange(len(smoother.unigram), dtype=np.uint32)
    unigrams = _written(folder / "unigrams", word=words, probability=_log10(smoother.unigram, 0))
    levels = [[unigrams], *([] for _ in range(1, order))]
    if order > 1:
        plan = _Plan(folder, smoother, order)
        for pieces in run.runner.map("Estimating", _estimate, store.reaching(order), plan):
            for level, piece in zip(levels[-len(pieces) :], pieces, strict=True):
                level.append(piece)
    if order > 2:  # the unseen words after a last trunk point past its branches
        missing = len(words) - sum(piece.children.length for piece in levels[2])
        levels[2].append(_written(folder / "unseen", children=np.zeros(missing, np.uint32)))
    return levels


def _written(path: Path, **arrays: NDArray[Any]) -> LevelPiece:
    return LevelPiece(*write_slices(path, list((_NOTHING | arrays).values())))


def _estimate(stored: StoredPartition, plan: _Plan) -> list[LevelPiece]:
    partition = stored.read(plan.order, plan.smoother.needs_tags)
    slices = dict(enumerate(stored.slices(), stored.first))
    return [
        _piece(partition, order, estimate, slices[order], plan.folder / f"{stored.number}-{order}")
        for order, estimate in enumerate(plan.smoother.estimates(partition, plan.order), 2)
        if order in slices
    ]


def _piece(
    partition: Partition, order: int, estimate: Estimate, slices: LevelSlices, path: Path
) -> LevelPiece:
    """What the statistics hold in the right form is referred to, not written again."""
    level, words = partition.level(order), partition.words
    new: dict[str, NDArray[Any]] = {
        "probability": _log10(estimate.probability, 0),
        "backoff": _log10(estimate.backoff, np.inf),
        "variance": _NO_FLOATS if estimate.variance is None else estimate.variance.astype("f4"),
    }
    if order == partition.first:  # the pointers to these contexts are the trunk's, if anyone's
        new["children"] = _NO_IDS
    if partition.first == 2 and order <= 3:
        # In a model every word is a context, seen or not, so a walk's first step needs no search.
        every_word = np.arange(words.start, words.stop, dtype=np.uint32)
        seen = partition.level(2).context_word
        next_seen = np.searchsorted(seen, every_word)
        if order == 2:
            backoff = np.zeros(len(words), np.float32)
            backoff[seen - words.start] = new["backoff"]
            followers = level.followers[next_seen]
            new |= {"context_word": every_word, "followers": followers, "backoff": backoff}
        else:
            new["children"] = level.children[
                next_seen[next_seen == 0] if partition.is_trunk else next_seen
            ]
    kept = {
        "word": slices.word,
        "context_word": slices.context_word,
        "followers": slices.followers.part(0, slices.followers.length - 1),
        "children": slices.children.part(0, slices.children.length - 1),
    }
    return LevelPiece(**kept | dict(zip(new, write_slices(path, list(new.values())), strict=True)))


def _log10(values: Floats, at_most: float) -> NDArray[np.float32]:
    with np.errstate(divide="ignore"):
        logs = np.log10(values, out=np.empty(len(values), np.float32), casting="same_kind")
    return np.minimum(logs, at_most, out=logs)
