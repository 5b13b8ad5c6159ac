"""Labelled development files: tuning a classifier on them, and seeing where it errs.

These are Eisner's questions 3a, 3b, 3d and 3e.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pipeline.counting.staging import divide
from pipeline.fitting.fit import Fitting
from pipeline.scoring.files import FileTotals
from pipeline.scoring.scorer import Scorer
from pipeline.stores.statistics import StatisticsStore
from pipeline.tokens.shards import Chunk
from smoothing.estimators.method import Method
from smoothing.numerics.arrays import Counts, Flags, Floats
from tallygram.applications.classes import Training, fit_classes, posteriors, score_files
from tallygram.comparison.trials import CURVE_PARTS, in_part
from tallygram.loading import LoadedModel

# The values that are tried for an option that the user left out.
GRIDS = {
    "lambda_": [float(f"{m}e{e}") for e in range(-5, 1) for m in (1, 3)],
    "variance": [0.25, 1, 4, 16, 64],
}
LENGTH_GROUPS = 8


class Development(NamedTuple):
    files: Sequence[Sequence[Chunk]]
    names: Sequence[str]
    labels: Counts
    priors: Floats
    training: Training

    def tuned(
        self, counted: Sequence[LoadedModel | StatisticsStore], fitting: Fitting
    ) -> tuple[Fitting, list[dict[str, Any]]]:
        """Choose the setting with the fewest errors, and among those the least cross-entropy."""
        if not self.training.shards or not (methods := _candidates(fitting.method)):
            return fitting, []
        trials = []
        for method in methods:
            totals = self._try(counted, fitting._replace(method=method))
            right = posteriors(totals.log10, self.priors)[np.arange(len(self.labels)), self.labels]
            trials.append(
                (1 - float(self._is_right(totals).mean()), -np.log(np.maximum(right, 1e-300)).sum())
            )
        tried = [
            {"method": m.notation, "error_rate": e}
            for m, (e, _) in zip(methods, trials, strict=True)
        ]
        return fitting._replace(method=methods[trials.index(min(trials))]), tried

    def results(self, scorers: Sequence[Scorer]) -> dict[str, Any]:
        totals, classes = self._totals(scorers), len(self.priors)
        chosen = posteriors(totals.log10, self.priors).argmax(axis=1)
        is_right = self._is_right(totals)
        confusion = np.bincount(self.labels * classes + chosen, minlength=classes**2)
        edges = np.quantile(
            totals.words, np.arange(1, LENGTH_GROUPS) / LENGTH_GROUPS, method="lower"
        )
        group = np.searchsorted(edges, totals.words)
        by_length = [
            {
                "words": totals.words[own].mean(),
                "files": own.sum(),
                "accuracy": is_right[own].mean(),
            }
            for own in (group == number for number in np.unique(group))
        ]
        return {
            "files": len(self.labels),
            "error_rate": 1 - is_right.mean(),
            "confusion": confusion.reshape(classes, classes),
            "by_length": by_length,
        }

    def by_size(self, fitting: Fitting, error_rate: float) -> list[dict[str, Any]]:
        """Measure the accuracy with a half, a quarter and so on of the text, but all the words."""
        whole, points = self.training, []
        if len(whole.shards) < len(whole.sources):
            return []
        sentences = {
            i: sum(shard.sentences for shard in shards) for i, shards in whole.shards.items()
        }
        for parts in (parts for parts in CURVE_PARTS if parts <= min(sentences.values())):
            chosen = {i: partial(in_part, sentences=n, parts=parts) for i, n in sentences.items()}
            some = whole._replace(
                shards={i: divide(whole.shards[i], chosen[i], whole.run)[1] for i in chosen}
            )
            totals = self._try(some.counted(), fitting)
            points.append((some, float(self._is_right(totals).mean())))
        return [
            {
                "training_tokens": sum(
                    s.tokens.length for shards in some.shards.values() for s in shards
                ),
                "accuracy": accuracy,
            }
            for some, accuracy in (*points, (whole, 1 - error_rate))
        ]

    def _try(
        self, counted: Sequence[LoadedModel | StatisticsStore], fitting: Fitting
    ) -> FileTotals:
        run = self.training.run
        totals = self._totals(scorers := fit_classes(counted, fitting._replace(warns=False), run))
        run.sweeper.discard(scorers[i].model.path for i in self.training.shards)
        return totals

    def _totals(self, scorers: Sequence[Scorer]) -> FileTotals:
        return score_files(scorers, self.files, self.names, self.training.run)

    def _is_right(self, totals: FileTotals) -> Flags:
        right: Flags = posteriors(totals.log10, self.priors).argmax(axis=1) == self.labels
        return right


def _candidates(method: Method) -> list[Method]:
    return [
        replace(method, **{option: float(value)})
        for option, values in GRIDS.items()
        if getattr(method, option, "absent") is None
        for value in values
    ]
