"""The ranking of methods and finished models, with intervals from a paired bootstrap."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from pipeline.scoring.evaluation import LOG10_KNOWN, OOV, OWN_OOV, TOKENS, summarize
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
    fit_seconds: float | None  # None for a finished model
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


class Finished(NamedTuple):
    """A model that was given, and not fitted."""

    notation: str  # its path or URL, which stands where a method's notation does
    method: str
    ngrams: list[int]  # of each order


class Entry(NamedTuple):
    """A method's trials, and what it fitted in the last fold."""

    method: Method | Finished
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


def rank(entries: Sequence[Entry], order: int | None, seed: int) -> list[dict[str, Any]]:
    """Return the rows of results.json, best first. `order` is that of the methods, if any."""
    ranked = sorted(entries, key=Entry.perplexity)
    best, has_models = ranked[0].totals, any(isinstance(e.method, Finished) for e in entries)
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
        seconds = [trial.fit_seconds for trial in entry.folds if trial.fit_seconds is not None]
        return {
            "method": entry.method.notation,
            "order": len(entry.method.ngrams) if isinstance(entry.method, Finished) else order,
            **summarize(entry.totals.sum(axis=1)).to_json(),
            "fit_seconds": round(fmean(seconds), 3) if seconds else None,
            "interval": interval(entry.totals),
            **(_own_facts(entry) if has_models else {}),
            **{key: [trial.to_json() for trial in trials[key]] for key in trials if trials[key]},
        }

    return list(map(row, ranked))


def _own_facts(entry: Entry) -> dict[str, Any]:
    """Return what can differ from row to row once there are finished models."""
    facts: dict[str, Any] = {
        "own_oov": int(entry.totals[OWN_OOV].sum()),
        "vocabulary_size": entry.folds[-1].vocabulary_size,
    }
    if isinstance(entry.method, Finished):
        facts["model"] = {"method": entry.method.method, "ngrams": entry.method.ngrams}
    return facts


def left_out_tokens(rows: Sequence[dict[str, Any]]) -> str | None:
    """Say what the ranking leaves out because the vocabularies differ, if they do."""
    tokens, oov = rows[0]["tokens"], rows[0]["oov"]
    if "own_oov" not in rows[0] or all(
        (row["own_oov"], row["vocabulary_size"]) == (oov, rows[0]["vocabulary_size"])
        for row in rows
    ):
        return None
    smallest, *_, largest = sorted(rows, key=lambda row: row["vocabulary_size"])
    message = (
        f"the vocabularies differ. The ranking leaves out the {oov:,} test tokens "
        f"({oov / tokens:.2%}) that at least one model lacks."
    )
    if smallest["vocabulary_size"] == largest["vocabulary_size"]:
        return message
    return (
        f"{message} This favours a smaller vocabulary, which has fewer words to share the "
        f"probability: {smallest['method']} has {smallest['vocabulary_size']:,}, and "
        f"{largest['method']} has {largest['vocabulary_size']:,}."
    )


def ranking_table(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    """Format the ranking as rows of text, of which the first is the header."""
    best = rows[0]["perplexity_without_oov"]
    table = [list(COLUMNS)]
    table += (
        [
            row["method"],
            _number(row["perplexity_without_oov"], 2),
            _number(row["perplexity_without_oov"] and row["perplexity_without_oov"] / best, 4),
            " to ".join(_number(end, 4) for end in row["interval"]) if place else "",
            _number(row["perplexity"], 2),
            _number(row["fit_seconds"], 1),
        ]
        for place, row in enumerate(rows)
    )
    if "own_oov" in rows[0]:  # with its own OOV tokens, each model is tested on something else
        table[0][-2:] = "Order", "Own OOV"
        for cells, row in zip(table[1:], rows, strict=True):
            cells[-2:] = str(row["order"]), f"{row['own_oov']:,}"
    return table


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
