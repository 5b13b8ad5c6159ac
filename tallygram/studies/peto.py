"""Peto's (1994) comparison of deleted interpolation and the Dirichlet language model."""

import time
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from pipeline.analyses.peto import Sample, score_samples
from pipeline.counting.staging import divide
from pipeline.fitting.fit import Fitting, check_fitting, fit_model
from pipeline.fitting.gathering import Gatherer
from pipeline.models.store import ModelStore
from pipeline.readers.sentences import Sentence
from pipeline.scoring.scorer import Scorer
from pipeline.storage.errors import Interrupted
from smoothing.errors import DataWarning
from smoothing.estimators.method import Fit, Method
from smoothing.methods.deleted_interpolation import PETO_RANGE
from smoothing.methods.kneser_ney import Predecessors
from smoothing.numerics.arrays import Counts, Flags
from smoothing.registry import parse_method
from tallygram.reports.peto import EXACT, MIXTURE, PAPERS, findings, peto_report
from tallygram.settings.destinations import Recipe, new_report
from tallygram.settings.inputs import Inputs, Text, plan_counting
from tallygram.settings.options import PetoOptions, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options
from tallygram.studies.study import Study, plain, write_study

BLOCKS = 9
TRAINING_BLOCKS = 6


@with_options
def study_peto(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath | None = None,
    **options: Unpack[PetoOptions],
) -> Study:
    """Repeat Peto's (1994) comparison of deleted interpolation and the Dirichlet model.

    It fits bigram models on six of nine interleaved blocks, and tests them on the other three.
    The Dirichlet model is fitted exactly, with the paper's own solver, and with types of context.

    Args:
        inputs: The text, as in `train`.
        sentences: Text held in Python, in place of `inputs`.
        output: A folder for `summary.json` and `report.html`.

    Returns:
        A `Study` with the tables `perplexity`, `fits`, `lambdas` and `words`.

    Examples:
        >>> study = tallygram.study_peto("train.txt", buckets="3")
        >>> print(*study.tables["fits"]["method"].to_pylist(), sep="\\n")
        deleted-interpolation:buckets=3
        dirichlet
        kneser-ney
        dirichlet:solver=mackay
        dirichlet-mixture
    """
    settings = resolve_settings(options, PetoOptions)
    names = [f"deleted-interpolation:buckets={r}" for r in settings.buckets.split(",")]
    methods = list(dict.fromkeys(map(parse_method, [*names, EXACT, "kneser-ney", PAPERS])))
    text = Text(inputs, sentences, settings)
    with new_report(output, settings, Recipe.of("peto", text)) as (folder, run):
        # With the test blocks gone, sentence k of the rest is in block k mod 6, as counting has it.
        training, test = divide(text.stage_training(run), _is_test, run)
        counting = replace(
            plan_counting(text, settings, 2, run), blocks=TRAINING_BLOCKS, finds_repeats=False
        )
        statistics = Gatherer(text.count(training, counting, run), run)
        fitted = [_fit(method, statistics) for method in [*methods, *_mixture(statistics)]]
        fits = {one.cost["method"]: one.fit for one in fitted}
        samples = score_samples(training, test, [Scorer(ModelStore(f.model)) for f in fitted], run)
        summary = {
            "training": {key: statistics.store.manifest[key] for key in _SIZES},
            "samples": [_sample(sample, list(fits)) for sample in samples],
            "alpha": fits[EXACT].parameters["alpha"],
            "alpha_mackay": fits[PAPERS].parameters["alpha"],
            "fits": [one.cost for one in fitted],
        }
        tables = _tables(summary, fits, statistics)
        study = Study(findings(summary), plain(summary), tables)
        if output is not None:
            types = fits[MIXTURE].charts if MIXTURE in fits else []
            report = peto_report(study.findings, study.summary, tables, types, text.name)
            write_study(study, report, folder)
    return study


_SIZES = ("sentences", "tokens", "vocabulary_size")


def _is_test(sentence: Counts) -> Flags:
    return sentence % BLOCKS >= TRAINING_BLOCKS


def _sample(sample: Sample, methods: Sequence[str]) -> dict[str, Any]:
    perplexities = [
        10 ** (-x / sample.tokens) if sample.tokens else None for x in sample.log10_probabilities
    ]
    return {
        "sentences": sample.sentences,
        "tokens": sample.tokens,
        "perplexity": dict(zip(methods, perplexities, strict=True)),
    }


def _mixture(statistics: Gatherer) -> list[Method]:
    """The mixture holds all bigrams in memory. The paper's experiment can do without it."""
    method = parse_method(MIXTURE)

    def lack_of_memory() -> str:
        try:
            check_fitting(statistics.store, Fitting(method, 2), statistics.run)
        except Interrupted as error:
            return str(error).partition("\n")[0]
        return ""

    if reason := statistics.run.step(lack_of_memory):
        warnings.warn(f"the study leaves out {MIXTURE}: {reason}", DataWarning, stacklevel=2)
    return [] if reason else [method]


class _Fitted(NamedTuple):
    fit: Fit
    model: Path
    cost: dict[str, Any]


def _fit(method: Method, statistics: Gatherer) -> _Fitted:
    model, start = statistics.run.local_folder("model"), time.perf_counter()
    fit = fit_model(statistics.store, Fitting(method, 2), model, statistics.run)
    if method.name != MIXTURE:  # these are so quick that loading code and writing would dominate
        start = time.perf_counter()
        method.fit(statistics, 2)
    cost = {
        "method": method.notation,
        "iterations": fit.iterations,
        "seconds": time.perf_counter() - start,
        "fallbacks": list(fit.fallbacks),
    }
    return _Fitted(fit, model, cost)


def _tables(summary: dict[str, Any], fits: dict[str, Fit], statistics: Gatherer) -> dict[str, Any]:
    perplexity = [
        {"sample": number, "method": method, "perplexity": value}
        for number, sample in enumerate(summary["samples"], 1)
        for method, value in sample["perplexity"].items()
    ]
    count, store = statistics.unigrams.count, statistics.store
    lambdas = [
        {"method": method, "bucket": b, "lowest_count": b * width, "lambda": value}
        for method, fit in fits.items()
        if (values := fit.parameters.get("lambdas"))
        and (width := store.manifest["tokens"] * PETO_RANGE / len(values))
        for b, value in enumerate(values)
    ]
    seen = np.flatnonzero(count)
    mean = fits[EXACT].smoother.unigram[seen]
    [predecessors] = statistics.gather(Predecessors())
    words = {
        "word": store.words.to_arrow().take(seen),
        "count": count[seen],
        "contexts": predecessors.dense(len(count), 1)[seen, 0].astype(np.int64),
        "u": mean * summary["alpha"] / mean.sum(),
    }
    return {
        "perplexity": pa.Table.from_pylist(perplexity),
        "fits": pa.Table.from_pylist(summary["fits"]),
        "lambdas": pa.Table.from_pylist(lambdas),
        "words": pa.table(words),
    }
