"""Fitting: from a statistics store, and nothing else, to a model store.

The method finds its parameters from gathered tables. A last map over the partitions then turns
counts into probabilities. The model shares the statistics' layout, so only those are new.
"""

import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.counting.count import Counting, count
from pipeline.counting.staging import StagedShard, stage
from pipeline.fitting.gathering import Gatherer, read_tuning
from pipeline.running.run import Run, machine_memory
from pipeline.running.slices import write_slices
from pipeline.stores.model import SPELLING, LevelPiece, write_model
from pipeline.stores.statistics import LevelSlices, StatisticsStore, StoredPartition
from pipeline.text.letters import Letters
from smoothing.arrays import UNK, Floats
from smoothing.errors import DataWarning, Error
from smoothing.method import Estimate, Fit, Method, Smoother
from smoothing.methods.kneser_ney import KneserNey
from smoothing.ngrams import Partition

RARE_WORDS = 1000  # a spelling model learns from the rarest so many, and from all that are as rare

_INHERITED = ("sentences", "tokens", "tokenizer", "settings", "fingerprint")
_NO_IDS, _NO_FLOATS = np.empty(0, np.uint32), np.empty(0, np.float32)


class Fitting(NamedTuple):
    """What to fit."""

    method: Method
    order: int
    tuning: Sequence[StagedShard] = ()
    spelling_order: int | None = None
    warns: bool = True  # of fallbacks, which the model records in any case


class _Plan(NamedTuple):
    folder: Path
    smoother: Smoother
    order: int


def check_fitting(store: StatisticsStore, fitting: Fitting, run: Run) -> None:
    method, order = fitting.method, fitting.order
    if order > store.order:
        raise Error(
            f"{store.path.name} was counted to order {store.order}, so it cannot give a model of "
            f"order {order}.\nCount again with --order {order}."
        )
    need = method.memory(ngrams := store.manifest["ngrams"][:order])
    if need and need > (budget := run.memory or machine_memory()):
        limit = "--memory allows" if run.memory else "this machine has"
        raise Error(
            f"{method.name} holds all {sum(ngrams):,} n-grams in memory, which takes about "
            f"{need / 1e6:,.0f} MB, and {limit} {budget / 1e6:,.0f} MB.\n"
            "Use a lower --order, a smaller vocabulary, more memory, or another method."
        )


def fit_model(store: StatisticsStore, fitting: Fitting, model: Path, run: Run) -> Fit:
    check_fitting(store, fitting, run)
    method, order = fitting.method, fitting.order
    tuning = read_tuning(fitting.tuning, store) if fitting.tuning and method.is_tuned else None
    fit = method.fit(Gatherer(store, run, method.needs_tags, tuning), order)
    for fallback in fit.fallbacks if fitting.warns else ():
        warnings.warn(f"{method.name}: {fallback}", DataWarning, stacklevel=2)
    if fitting.spelling_order:
        _fit_spelling(store, fitting.spelling_order, model / SPELLING, run)

    plan = _Plan(run.folder("pieces"), fit.smoother, order)
    levels = [[_unigram_piece(fit.smoother.unigram, plan.folder)]]
    if order > 1:
        by_partition = run.runner.map("Estimating", _estimate, store.partitions, plan)
        levels += [list(level) for level in zip(*by_partition, strict=True)]
    facts = {
        "method": method.notation,
        "parameters": fit.parameters,
        "fallbacks": list(fit.fallbacks),
        "tuning_tokens": None if tuning is None else len(tuning),
        "spelling_model": fitting.spelling_order,
        **{key: store.manifest[key] for key in _INHERITED},
    }
    write_model(model, store.words, levels, fit.unseen_pairs, facts, run.runner)
    shutil.rmtree(plan.folder)
    return fit


def _fit_spelling(store: StatisticsStore, order: int, model: Path, run: Run) -> None:
    """A Kneser-Ney model of letters, to which each rare word is a sentence."""
    counts = store.unigrams.count
    seen = np.flatnonzero(counts[UNK + 1 :]) + UNK + 1  # by falling count
    rare = seen[counts[seen] <= counts[seen[-RARE_WORDS:][0]]] if len(seen) else np.array([UNK])
    shards = stage(iter([Letters(store.words.take(rare))]), "the vocabulary", run)
    facts = {key: store.manifest[key] for key in ("tokenizer", "settings", "fingerprint")}
    letters = count(
        shards, Counting(order).only_for([KneserNey()]), run.folder("letters"), facts, run
    )
    fit_model(letters, Fitting(KneserNey(), order, warns=False), model, run)


def _unigram_piece(probability: Floats, folder: Path) -> LevelPiece:
    words = np.arange(len(probability), dtype=np.uint32)
    arrays = [words, _log10(probability, 0), _NO_IDS, _NO_FLOATS, _NO_IDS, _NO_IDS, _NO_FLOATS]
    return LevelPiece(*write_slices(folder / "unigrams", arrays))


def _estimate(stored: StoredPartition, plan: _Plan) -> list[LevelPiece]:
    partition = stored.read(plan.order, plan.smoother.needs_tags)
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
