"""Fitting each method on one text and testing it on another: once, in folds, or by size."""

import shutil
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from pipeline.counting.count import Counting
from pipeline.counting.staging import StagedShard, discard, divide
from pipeline.counting.vocabulary import VocabularyLimits
from pipeline.fitting.fit import Fitting, check_fitting, fit_model
from pipeline.models.store import ModelStore
from pipeline.running.run import Run
from pipeline.scoring.evaluation import total_stretches
from pipeline.scoring.scorer import Scorer
from pipeline.stores.manifest import ZARR_METADATA
from pipeline.stores.statistics import StatisticsStore
from smoothing.errors import DataWarning, Error
from smoothing.numerics.arrays import Counts, Flags
from tallygram.comparison.sizes import size_curve
from tallygram.reports.ranking import BOOTSTRAP_STRETCHES, Entry, Trial
from tallygram.settings.inputs import Text

Shards = Sequence[StagedShard]

STRETCHES = 100
USUAL_FOLDS = 10  # of which, without --folds, only the last is held out
CURVE_PARTS = (32, 16, 8, 4, 2)  # a learning curve has a point for one part in so many


def in_fold(number: Counts, sentences: int, folds: int, fold: int) -> Flags:
    """Say which of these sentence numbers are in a fold.

    The text is divided into about 100 contiguous stretches, which go to the folds in turn.
    """
    stretches = min(-(-STRETCHES // folds) * folds, sentences)
    chosen: Flags = np.equal(number * stretches // sentences % folds, fold)
    return chosen


def in_part(number: Counts, sentences: int, parts: int) -> Flags:
    """The same for one part in `parts`. It is spread evenly, and lies within each larger part."""
    chosen: Flags = np.equal(number * min(4 * CURVE_PARTS[0], sentences) // sentences % parts, 0)
    return chosen


@dataclass(frozen=True)
class Trials:
    text: Text
    counting: Counting
    fittings: Sequence[Fitting]
    with_curve: bool
    with_sizes: bool
    run: Run
    rivals: Sequence[Scorer] = ()  # finished models; only the tokens that they all know count

    def cross_validate(self, shards: Shards, folds: int | None) -> list[Entry]:
        """Return an entry for each fitting. The curves are those of the last fold."""
        sentences, name = sum(shard.sentences for shard in shards), self.text.name
        if sentences < 2:
            raise Error(
                f"{name} is one sentence, so none can be held out.\nGive a text with --test."
            )
        if folds and sentences < folds:
            raise Error(f"{name} has {sentences} sentences, too few for {folds} folds.")
        count, results = folds or min(USUAL_FOLDS, sentences), []
        for fold in range(0 if folds else count - 1, count):
            chosen = partial(in_fold, sentences=sentences, folds=count, fold=fold)
            training, test = divide(shards, chosen, self.run)
            trials = self if fold == count - 1 else self._without_curves()
            results.append(trials.run_once(training, test, BOOTSTRAP_STRETCHES // (folds or 1)))
            discard([*training, *test], self.run)
        return [
            entries[-1]._replace(folds=[entry.folds[0] for entry in entries])
            for entries in zip(*results, strict=True)
        ]

    def run_once(
        self,
        training: Shards,
        test: Shards,
        stretches: int = BOOTSTRAP_STRETCHES,
        winner: Path | None = None,
    ) -> list[Entry]:
        """Return an entry for each fitting, and move the best model to `winner`, if given."""
        folder = self.run.local_folder("trials")
        entries, best = self.run.step(self._run_in, folder, training, test, stretches)
        if winner and (best / ZARR_METADATA).exists():  # or an interrupted run has moved it
            shutil.rmtree(winner, ignore_errors=True)
            shutil.move(best, winner)
        shutil.rmtree(folder, ignore_errors=True)  # NFS keeps files that a worker still maps
        return entries

    def _run_in(
        self, folder: Path, training: Shards, test: Shards, stretches: int
    ) -> tuple[list[Entry], Path]:
        """Also return the path of the best model. The others are deleted once they have lost."""
        store = self.text.count(training, self.counting, self.run, folder / "statistics")
        for fitting in self.fittings:
            check_fitting(store, fitting, self.run)
        entries: list[Entry] = []
        for number, fitting in enumerate(self.fittings):
            entries.append(
                self.run.step(self._try, store, fitting, folder / str(number), test, stretches)
            )
            best = min(range(len(entries)), key=lambda i: entries[i].perplexity())
            for loser in set(range(len(entries))) - {best}:
                shutil.rmtree(folder / str(loser), ignore_errors=True)
        if self.with_curve:
            smaller = self._try_parts(store, training, test)
            entries = [
                entry._replace(curve=[*(part[i].folds[0] for part in smaller), entry.folds[0]])
                for i, entry in enumerate(entries)
            ]
        return entries, folder / str(best)

    def _try(
        self, store: StatisticsStore, fitting: Fitting, model: Path, test: Shards, stretches: int
    ) -> Entry:
        start = time.perf_counter()
        fit = fit_model(store, fitting, model, self.run)
        seconds = time.perf_counter() - start
        totals = total_stretches(Scorer(ModelStore(model)), test, stretches, self.run, self.rivals)
        trial = Trial(store.manifest["tokens"], store.manifest["vocabulary_size"], seconds, totals)
        entry = Entry(fitting.method, fit.parameters, fit.charts, fit.fallbacks, [trial])
        if self.with_sizes and fitting.method.is_backoff:
            return entry._replace(sizes=size_curve(ModelStore(model), test, self.rivals, self.run))
        return entry

    def _without_curves(self) -> "Trials":
        return replace(self, with_curve=False, with_sizes=False)

    def _try_parts(
        self, whole: StatisticsStore, training: Shards, test: Shards
    ) -> list[list[Entry]]:
        """Every part keeps the whole vocabulary, or their perplexities could not be compared."""
        counting = replace(self.counting, limits=VocabularyLimits(words=whole.words))
        fittings = [fitting._replace(warns=False) for fitting in self.fittings]
        trials, results = replace(self._without_curves(), counting=counting, fittings=fittings), []
        sentences = whole.manifest["sentences"]
        if sentences < CURVE_PARTS[-1]:
            message = "a learning curve takes parts of the sentences, and there is only one."
            warnings.warn(message, DataWarning, stacklevel=2)
        for parts in (parts for parts in CURVE_PARTS if parts <= sentences):
            rest, part = divide(
                training, partial(in_part, sentences=sentences, parts=parts), self.run
            )
            results.append(trials.run_once(part, test, stretches=1))
            discard([*rest, *part], self.run)
        return results
