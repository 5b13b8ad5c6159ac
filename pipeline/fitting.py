"""Fitting: from a statistics store, and nothing else, to a model store.

The method finds its parameters from gathered tables. A last map over the partitions then turns
counts into probabilities. The model shares the statistics' layout, so only those are new.
"""

import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.running.run import Run
from pipeline.running.slices import write_slices
from pipeline.stores.model import LevelPiece, write_model
from pipeline.stores.statistics import LevelSlices, StatisticsStore, StoredPartition
from smoothing.arrays import Floats
from smoothing.errors import DataWarning, Error
from smoothing.method import Estimate, Fit, Method, Smoother
from smoothing.ngrams import Partition, Unigrams
from smoothing.tables import Table, Tally, add_each

_INHERITED = ("sentences", "tokens", "tokenizer", "settings", "fingerprint")
_NO_IDS, _NO_FLOATS = np.empty(0, np.uint32), np.empty(0, np.float32)


@dataclass(frozen=True)
class Gatherer:
    """A store as the `Statistics` that a method sees."""

    store: StatisticsStore
    run: Run
    with_tags: bool = True

    @property
    def unigrams(self) -> Unigrams:
        return self.store.unigrams

    def gather(self, *tallies: Tally) -> list[Table]:
        stored = [self.store.table(tally.name) for tally in tallies]
        missing = [tally for tally, table in zip(tallies, stored, strict=True) if table is None]
        made: list[Table] = []
        if missing:
            shared = missing, self.unigrams, self.with_tags
            made = self.run.runner.reduce(
                "Tallying", _tally, self.store.partitions, shared, add_each
            )
        return [made.pop(0).sorted() if table is None else table for table in stored]


def _tally(stored: StoredPartition, shared: tuple[Sequence[Tally], Unigrams, bool]) -> list[Table]:
    tallies, unigrams, with_tags = shared
    partition = stored.read(max(tally.depth for tally in tallies), with_tags)
    return [tally(partition, unigrams) for tally in tallies]


class _Plan(NamedTuple):
    folder: Path
    smoother: Smoother
    order: int


def fit_model(store: StatisticsStore, method: Method, order: int, model: Path, run: Run) -> Fit:
    if order > store.order:
        raise Error(
            f"{store.path.name} was counted to order {store.order}, so it cannot give a model of "
            f"order {order}.\nCount again with --order {order}."
        )
    fit = method.fit(Gatherer(store, run, method.needs_tags), order)
    for fallback in fit.fallbacks:
        warnings.warn(f"{method.name}: {fallback}", DataWarning, stacklevel=2)

    plan = _Plan(run.folder("pieces"), fit.smoother, order)
    levels = [[_unigram_piece(fit.smoother.unigram, plan.folder)]]
    if order > 1:
        by_partition = run.runner.map("Estimating", _estimate, store.partitions, plan)
        levels += [list(level) for level in zip(*by_partition, strict=True)]
    facts = {
        "method": method.notation,
        "parameters": fit.parameters,
        "fallbacks": list(fit.fallbacks),
        **{key: store.manifest[key] for key in _INHERITED},
    }
    write_model(model, store.words, levels, fit.unseen_pairs, facts, run.runner)
    shutil.rmtree(plan.folder)
    return fit


def _unigram_piece(probability: Floats, folder: Path) -> LevelPiece:
    words = np.arange(len(probability), dtype=np.uint32)
    arrays = [words, _log10(probability, 0), _NO_IDS, _NO_FLOATS, _NO_IDS, _NO_IDS, _NO_FLOATS]
    return LevelPiece(*write_slices(folder / "unigrams", arrays))


def _estimate(stored: StoredPartition, plan: _Plan) -> list[LevelPiece]:
    partition = stored.read(plan.order, with_tags=False)
    levels = zip(plan.smoother.estimates(partition, plan.order), stored.slices(), strict=False)
    return [
        _piece(
            partition,
            order,
            estimate,
            slices,
            stored.words,
            plan.folder / f"{stored.folder.name}-{order}",
        )
        for order, (estimate, slices) in enumerate(levels, 2)
    ]


def _piece(
    partition: Partition,
    order: int,
    estimate: Estimate,
    slices: LevelSlices,
    words: range,
    path: Path,
) -> LevelPiece:
    """What the statistics hold in the right form is referred to, not written again."""
    level = partition.level(order)
    new: dict[str, NDArray[Any]] = {
        "probability": _log10(estimate.probability, 0),
        "backoff": _log10(estimate.backoff, np.inf),
        "variance": _NO_FLOATS if estimate.variance is None else estimate.variance.astype("f4"),
    }
    # In a model every word is a context, seen or not, so a walk's first step needs no search.
    every_word = np.arange(words.start, words.stop, dtype=np.uint32)
    next_seen = (
        np.searchsorted(partition.level(2).context_word, every_word) if order < 4 else _NO_IDS
    )
    if order == 2:
        backoff = np.zeros(len(words), np.float32)
        backoff[level.context_word - words.start] = new["backoff"]
        new |= {"context_word": every_word, "followers": level.followers[next_seen]}
        new |= {"backoff": backoff, "children": _NO_IDS}
    elif order == 3:
        new["children"] = level.children[next_seen]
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
