"""The ranking of methods, with intervals from a paired bootstrap."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from pipeline.scoring.evaluation import LOG10_KNOWN, OOV, TOKENS, summarize
from smoothing.estimators.charts import Chart, Grid
from smoothing.estimators.method import Method
from smoothing.numerics.arrays import Floats

# Whole stretches of the test text are resampled, since neighbouring sentences share their topic.
BOOTSTRAP_STRETCHES = 1000
BOOTSTRAP_SAMPLES = 2000
FEWEST_SENTENCES = 20  # below this, resampling says little
COLUMNS = (
    "Method",
    "Perplexity without OOV",  # what the rows are ranked by, and so the first number
    "Ratio to best",
    "95% interval",
    "With OOV",
    "Fit (s)",
)
SIZE_COLUMNS = (
    "Method",
    "Share",
    "N-grams",
    "Zarr (MB)",
    "ARPA (MB)",
    "Perplexity without OOV",
    "With OOV",
)


class Trial(NamedTuple):
    """One method, fitted on one text and tested on another."""

    training_tokens: int
    vocabulary_size: int
    fit_seconds: float
    totals: Floats  # a column for each stretch of the test text

    def to_json(self) -> dict[str, Any]:
        result = summarize(self.totals.sum(axis=1)).to_json()
        perplexities = {key: result[key] for key in ("perplexity", "perplexity_without_oov")}
        return {"training_tokens": self.training_tokens, **perplexities}


class Size(NamedTuple):
    """One method's model, pruned to a share of its n-grams and then tested."""

    percent: int
    ngrams: int
    bytes: int  # as a Zarr store
    arpa_bytes: int | None  # None if ARPA cannot express its words
    perplexity: float | None
    perplexity_without_oov: float | None

    def to_json(self) -> dict[str, Any]:
        return self._asdict()


class Entry(NamedTuple):
    """A method's trials, and what it fitted in the last fold."""

    method: Method
    parameters: dict[str, Any]
    charts: Sequence[Chart | Grid]
    fallbacks: Sequence[str]
    folds: Sequence[Trial]  # one, unless it was cross-validated
    curve: Sequence[Trial] = ()  # on more and more text
    sizes: Sequence[Size] = ()  # pruned further and further

    @property
    def totals(self) -> Floats:
        return np.hstack([trial.totals for trial in self.folds])

    def perplexity(self) -> float:
        return summarize(self.totals.sum(axis=1)).perplexity_without_oov


def rank(entries: Sequence[Entry], order: int, seed: int) -> list[dict[str, Any]]:
    """Return the rows of results.json, best first."""
    ranked = sorted(entries, key=Entry.perplexity)
    best = ranked[0].totals
    stretches = best.shape[1]
    samples = np.random.default_rng(seed).integers(stretches, size=(BOOTSTRAP_SAMPLES, stretches))
    tokens = (best[TOKENS] - best[OOV])[samples].sum(axis=1)

    def interval(totals: Floats) -> list[float | None]:
        with np.errstate(invalid="ignore", over="ignore"):  # a perplexity may be infinite
            loss = (best[LOG10_KNOWN] - totals[LOG10_KNOWN])[samples].sum(axis=1)
            ends = np.quantile(10 ** (loss / tokens), [0.025, 0.975], method="inverted_cdf")
        return [float(end) if np.isfinite(end) else None for end in ends]

    def row(entry: Entry) -> dict[str, Any]:
        trials: dict[str, Sequence[Trial | Size]] = {
            "folds": entry.folds if entry.folds[1:] else (),
            "learning_curve": entry.curve,
            "size_curve": entry.sizes,
        }
        return {
            "method": entry.method.notation,
            "order": order,
            **summarize(entry.totals.sum(axis=1)).to_json(),
            "fit_seconds": round(fmean(trial.fit_seconds for trial in entry.folds), 3),
            "interval": interval(entry.totals),
            **{key: [trial.to_json() for trial in trials[key]] for key in trials if trials[key]},
        }

    return list(map(row, ranked))


def table_cells(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    """Format the ranking as rows of text, with a cell for each of the COLUMNS."""
    best = rows[0]["perplexity_without_oov"]
    return [
        [
            row["method"],
            _number(row["perplexity_without_oov"], 2),
            _number(row["perplexity_without_oov"] and row["perplexity_without_oov"] / best, 4),
            " to ".join(_number(end, 4) for end in row["interval"]) if place else "",
            _number(row["perplexity"], 2),
            _number(row["fit_seconds"], 1),
        ]
        for place, row in enumerate(rows)
    ]


def size_cells(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    """Format the size curves as rows of text, with a cell for each of the SIZE_COLUMNS."""
    return [
        [
            row["method"],
            f"{size['percent']}%",
            f"{size['ngrams']:,}",
            *(f"{size[key] / 1e6:,.2f}" if size[key] else "" for key in ("bytes", "arpa_bytes")),
            _number(size["perplexity_without_oov"], 2),
            _number(size["perplexity"], 2),
        ]
        for row in rows
        for size in row.get("size_curve", ())
    ]


def _number(value: float | None, places: int) -> str:
    if value is None:
        return "inf"
    return f"{value:.{places}f}" if value < 1e6 else f"{value:.2e}"
