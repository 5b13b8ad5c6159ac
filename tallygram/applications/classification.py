"""The likeliest class of a file, by a model for each class (Eisner 2011, questions 2, 3 and 10)."""

import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pipeline.fitting.fit import Fitting
from pipeline.scoring.files import FileTotals
from smoothing.errors import UsageError, unknown_name
from smoothing.numerics.arrays import Floats
from smoothing.registry import DEFAULT_METHOD, choose_order, parse_method
from tallygram.applications.arguments import not_negative
from tallygram.applications.classes import (
    Training,
    fit_classes,
    open_classes,
    posteriors,
    score_files,
)
from tallygram.applications.development import Development
from tallygram.model import Model
from tallygram.settings.destinations import Recipe, new_report
from tallygram.settings.inputs import Inputs, Text
from tallygram.settings.options import ClassifyOptions, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options
from tallygram.stages import DEFAULT_ORDER
from tallygram.studies.study import plain


@with_options
def classify(
    files: Inputs | None = None,
    *,
    classes: Mapping[str, Model | Inputs],
    priors: Mapping[str, float] | None = None,
    dev: Mapping[str, Inputs] | None = None,
    output: StrPath | None = None,
    method: str | None = None,
    **options: Unpack[ClassifyOptions],
) -> dict[str, Any]:
    """Assign each file to its likeliest class, using a language model for each class.

    Args:
        files: The files to classify.
        classes: For each name, training text or a model. The texts share one vocabulary.
        priors: The probability of some or all classes. The others share what is left.
        dev: For some classes, files that belong to them. They measure the error rate, and they
            tune λ or σ² if `method` leaves that out.
        output: A folder for a report on the development files, with plots.
        method: The smoothing method for the classes that are given as text, as in `train`.

    Returns:
        A dict whose `files` has each `file` with its `class` and the `posteriors` of all classes.
        With `dev`, its `development` has the error rate and a confusion matrix.

    Examples:
        >>> result = tallygram.classify("test.txt", classes={"a": "train.txt", "b": "test.txt"})
        >>> [(row["file"], row["class"]) for row in result["files"]]
        [('test.txt', 'b')]
    """
    settings, names = resolve_settings(options, ClassifyOptions, method), list(classes)
    _check(names, files is not None, dev or {}, output is not None)
    shares, chosen = _priors(names, priors or {}), parse_method(settings.method or DEFAULT_METHOD)
    order = choose_order([chosen], settings.order, DEFAULT_ORDER)
    (fitting := Fitting(chosen, order, (), settings.spelling_model, settings.prune or ())).check()
    sources, tokenizer = open_classes(classes, settings)
    text = None if files is None else Text(files, None, settings, tokenizer)
    labelled = {
        names.index(name): Text(given, None, settings, tokenizer)
        for name, given in (dev or {}).items()
    }
    texts = [source for source in sources if isinstance(source, Text)]
    for source, own in ((source, own) for source in texts for own in labelled.values()):
        source.warn_if_shared(own, "development")

    recipe = Recipe(Recipe.of("classify", text, *texts, *labelled.values()).inputs, [None])
    with new_report(output, settings, recipe) as (folder, run):
        training = Training.of(sources, fitting, settings, run)
        development, counted = _development(labelled, shares, training), training.counted()
        fitting, tried = development.tuned(counted, fitting) if development else (fitting, [])
        scorers, notation = fit_classes(counted, fitting, run), fitting.method.notation
        result: dict[str, Any] = {"classes": names, "priors": shares, "files": []}
        result["method"] = notation if texts else None
        if text:
            chunks, file_names = text.files(run)
            totals = score_files(scorers, chunks, file_names, run)
            result["files"] = _rows(file_names, names, shares, totals)
        if development:
            found = result["development"] = development.results(scorers) | {"tried": tried}
            if output is not None:
                found["by_training_size"] = development.by_size(fitting, found["error_rate"])
                _write(plain(result), folder)
    return dict(plain(result))


def _check(names: Sequence[str], has_files: bool, dev: Collection[str], has_output: bool) -> None:
    if len(names) < 2:
        raise UsageError("give two or more classes, each as --class NAME=SOURCE.")
    if not (dev or has_files):
        raise UsageError("give files to classify, or labelled ones with --dev.")
    if has_output and not dev:
        raise UsageError("the report of -o needs --dev.")
    for name in {*dev} - {*names}:
        raise unknown_name("class", name, names)


def _priors(names: Sequence[str], given: Mapping[str, float]) -> Floats:
    for name in given.keys() - names:
        raise unknown_name("class", name, names)
    total = sum(not_negative("--prior", prior) for prior in given.values())
    others = len(names) - len(given)
    if total > 1.01 or (not others and total < 0.99):
        raise UsageError(f"the priors must add up to 1, and not to {total:g}.")
    priors = np.array([given.get(name, max(1 - total, 0) / (others or 1)) for name in names], float)
    priors /= priors.sum()
    return priors


def _development(
    labelled: Mapping[int, Text], priors: Floats, training: Training
) -> Development | None:
    if not labelled:
        return None
    parts = [text.files(training.run) for text in labelled.values()]
    labels = np.repeat(list(labelled), [len(names) for _, names in parts])
    files, names = ([item for part in side for item in part] for side in zip(*parts, strict=True))
    return Development(files, names, labels, priors, training)


def _rows(
    files: Sequence[str], names: Sequence[str], priors: Floats, totals: FileTotals
) -> list[dict[str, Any]]:
    rows = zip(files, totals.words, totals.log10, posteriors(totals.log10, priors), strict=True)
    return [
        {
            "file": file,
            "class": names[posterior.argmax()],
            "words": int(words),
            "posteriors": dict(zip(names, posterior, strict=True)),
            "log10_probabilities": dict(zip(names, log10, strict=True)),
        }
        for file, words, log10, posterior in rows
    ]


def _write(result: dict[str, Any], folder: Path) -> None:
    from tallygram.reports.classification import classification_report
    from tallygram.reports.page import write_report

    (folder / "summary.json").write_text(json.dumps(result, indent=1) + "\n")
    write_report(classification_report(result), folder)
