"""Church and Gale's (1991) comparison of enhanced Good-Turing and enhanced deleted estimation."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pipeline.analyses.church_gale import read_split, tally_splits
from pipeline.fitting.gathering import Gatherer
from pipeline.readers.sentences import Sentence
from smoothing.errors import Error, UsageError
from smoothing.statistics.tags import MAX_BLOCKS
from smoothing.studies.church_gale import basic
from smoothing.studies.church_gale.experiment import COMPARED, Experiment
from smoothing.studies.church_gale.splits import SplitTables, TrainingMargins
from tallygram.reports.church_gale.findings import contiguous, findings
from tallygram.reports.church_gale.report import church_gale_report
from tallygram.settings.destinations import Recipe, new_report
from tallygram.settings.inputs import Inputs, Text, plan_counting
from tallygram.settings.options import ChurchGaleOptions, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options
from tallygram.studies.study import Study, plain, write_study

TRIMMINGS = (0, 0.05, 0.2)


@with_options
def study_church_gale(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath | None = None,
    test: Inputs | None = None,
    **options: Unpack[ChurchGaleOptions],
) -> Study:
    """Repeat Church and Gale's (1991) experiment on a corpus.

    It estimates bigram counts from half of the corpus in seven ways, and tests them on the other
    half. By default each bigram token goes to a half at random; `split="temporal"` takes the first
    and the second half of the text.

    Args:
        inputs: The text, as in `train`.
        sentences: Text held in Python, in place of `inputs`.
        output: A folder for `cells.csv`, `summary.json`, `report.html` and `tables.zarr`.
        test: A second text. It is then the test half, and `inputs` is the training half.

    Returns:
        A `Study` with the tables `cells` and `basic`.

    Examples:
        >>> study = tallygram.study_church_gale("train.txt", test="test.txt")
        >>> study.summary["training_tokens"], study.summary["test_tokens"]
        (51, 14)
    """
    settings = resolve_settings(options, ChurchGaleOptions)
    if test is not None and options.get("split"):
        raise UsageError(
            "a test text takes the place of a split. Give --test or --split, not both."
        )
    text = Text(inputs, sentences, settings)
    texts = [text] if test is None else [text, Text(test, None, settings, text.tokenizer)]
    for other in texts[1:]:
        text.warn_if_shared(other, "test")
    splits = ["random", "temporal" if test is None else "given"]
    split = (settings.split or "random") if test is None else "given"

    with new_report(output, settings, Recipe.of("church-gale", *texts)) as (folder, run):
        counting = replace(plan_counting(text, settings, 2, run), finds_repeats=False)
        first, second = text.stage_training(run), [] if test is None else texts[1].stage(run)
        margins = [TrainingMargins(name) for name in splits]
        counting = replace(counting, blocks=MAX_BLOCKS, tallies=margins, second_text=len(second))
        statistics = Gatherer(text.count(first + second, counting, run), run)
        group = folder / "tables.zarr"
        experiments = {
            name: _experiment(name, read_split(group, name))
            for name in tally_splits(statistics, splits, settings.bins, group)
        }
        if split not in experiments:
            raise Error(f"{text.name} is too short to split: one of its halves is empty.")
        summary = _summary(split, experiments)
        tables = {
            "cells": _cells(experiments[split]),
            "basic": pa.Table.from_pylist(summary["basic"]),
        }
        study = Study(findings(split, experiments), summary, tables)
        if output is not None:
            with open(folder / "cells.csv", "wb") as file:
                file.write(",".join(tables["cells"].column_names).encode() + b"\n")
                pa.csv.write_csv(tables["cells"], file, pa.csv.WriteOptions(include_header=False))
            names = " and ".join(t.name for t in texts)
            write_study(study, church_gale_report(split, experiments, names), folder)
    return study


def _experiment(split: str, tables: SplitTables) -> Experiment:
    training, test = tables.sizes.values[0]
    return Experiment(tables, training / test if split == "given" else 1.0)


def _summary(split: str, experiments: dict[str, Experiment]) -> dict[str, Any]:
    chosen = experiments[split]
    training, test = chosen.tables.sizes.values[0]
    summary = {
        "split": split,
        "training_tokens": int(training),
        "test_tokens": int(test),
        "scale": chosen.scale,
        "bins": chosen.bins.per_decade,
        "basic": _basic_rows(chosen),
        "rms_t": {name: chosen.rms_t(name) for name in chosen.estimates},
        "efficiency": {str(share): chosen.efficiency(share) for share in TRIMMINGS},
        "relative_entropy": {
            name: chosen.relative_entropy(name) for name in ("egt", "ede", "egt_loo")
        },
        "distinct_probabilities": chosen.distinct_probabilities,
        "basic_by_split": {name: _basic_rows(other) for name, other in experiments.items()},
        "drift": apart.drift._asdict() if (apart := contiguous(experiments)) else None,
    }
    return dict(plain(summary))


def _basic_rows(experiment: Experiment) -> list[dict[str, Any]]:
    table = experiment.basic
    columns = {
        "r": np.arange(COMPARED),
        "N_r": table.sizes.astype(np.int64),
        "C_r": table.test_counts.astype(np.int64),
        "bgt": table.bgt,
        "bho": table.bho,
        "bde": table.bde,
        "t_bgt": table.t,
    }
    return [{name: column[r] for name, column in columns.items()} for r in range(COMPARED)]


def _cells(experiment: Experiment) -> Any:
    bin_, column = cells = np.nonzero(experiment.sizes)
    estimates = experiment.estimates
    measures = {
        "N_jr": experiment.sizes.astype(np.int64),
        "C_jr": experiment.test_counts.astype(np.int64),
        "std": basic.held_out(experiment.sizes, experiment.test_counts),
        **{name: estimates[name] for name in ("egt", "ede")},
        "predicted_variance": experiment.variance,
        "observed_variance": experiment.observed_variance,
        **{f"t_{name}": experiment.t(name) for name in estimates},
        **{name: estimates[name] for name in ("ue", "bgt", "bde", "egt_loo")},
        "std_scaled": experiment.standard,
    }
    columns: dict[str, Any] = {"j": bin_ + experiment.bins.first, "r": experiment.r[column]}
    columns |= {name: values[cells] for name, values in measures.items()}
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
