"""Peto's (1994) comparison of deleted interpolation and the Dirichlet language model."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from pipeline.analyses.peto import Sample, score_samples
from pipeline.counting.staging import divide
from pipeline.fitting.fit import Fitting, fit_model
from pipeline.fitting.gathering import Gatherer
from pipeline.models.store import ModelStore
from pipeline.readers.sentences import Sentence
from pipeline.scoring.scorer import Scorer
from smoothing.estimators.method import Fit, Method
from smoothing.methods.deleted_interpolation import PETO_RANGE
from smoothing.methods.kneser_ney import Predecessors
from smoothing.numerics.arrays import Counts, Flags
from smoothing.registry import parse_method
from tallygram.reports.peto import findings, peto_report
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

    Args:
        inputs: The text, as in `train`.
        sentences: Text held in Python, in place of `inputs`.
        output: A folder for `summary.json` and `report.html`.

    Returns:
        A `Study` with the tables `perplexity`, `fits`, `lambdas` and `words`.

    Examples:
        >>> study = tallygram.study_peto("train.txt", buckets="3")
        >>> study.tables["fits"]["method"].to_pylist()
        ['deleted-interpolation:buckets=3', 'dirichlet', 'kneser-ney']
    """
    settings = resolve_settings(options, PetoOptions)
    names = [f"deleted-interpolation:buckets={r}" for r in settings.buckets.split(",")]
    methods = list(dict.fromkeys(map(parse_method, [*names, "dirichlet", "kneser-ney"])))
    text = Text(inputs, sentences, settings)
    with new_report(output, settings, Recipe.of("peto", text)) as (folder, run):
        # With the test blocks gone, sentence k of the rest is in block k mod 6, as counting has it.
        training, test = divide(text.stage_training(run), _is_test, run)
        counting = replace(
            plan_counting(text, settings, 2, run), blocks=TRAINING_BLOCKS, finds_repeats=False
        )
        statistics = Gatherer(text.count(training, counting, run), run)
        paths = [run.local_folder("model") for _ in methods]
        fits = {
            method.notation: fit_model(statistics.store, Fitting(method, 2), path, run)
            for method, path in zip(methods, paths, strict=True)
        }
        samples = score_samples(training, test, [Scorer(ModelStore(p)) for p in paths], run)
        summary = {
            "training": {key: statistics.store.manifest[key] for key in _SIZES},
            "samples": [_sample(sample, list(fits)) for sample in samples],
            "alpha": fits["dirichlet"].parameters["alpha"],
            "fits": [_cost(method, statistics) for method in methods],
        }
        tables = _tables(summary, fits, statistics)
        study = Study(findings(summary), plain(summary), tables)
        if output is not None:
            write_study(
                study, peto_report(study.findings, study.summary, study.tables, text.name), folder
            )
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


def _cost(method: Method, statistics: Gatherer) -> dict[str, Any]:
    """Fit the method again, so that its time does not include loading code or writing a model."""
    start = time.perf_counter()
    fit = method.fit(statistics, 2)
    return {
        "method": method.notation,
        "iterations": fit.iterations,
        "seconds": time.perf_counter() - start,
        "fallbacks": list(fit.fallbacks),
    }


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
    mean = fits["dirichlet"].smoother.unigram[seen]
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
