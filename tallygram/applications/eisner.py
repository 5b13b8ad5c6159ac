"""The three programs of Eisner's assignment (2011): `fileprob`, `textcat` and `speechrec`."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

from pipeline.fitting.fit import Fitting
from pipeline.running.run import Run
from pipeline.scoring.scorer import Scorer
from smoothing.estimators.method import Method
from smoothing.registry import METHODS, choose_order, method_names, parse_method, unknown_method
from tallygram.applications.classes import Training, fit_classes, score_files
from tallygram.applications.nbest.reading import read_lists
from tallygram.applications.rescoring import choose_best
from tallygram.model import Model
from tallygram.settings.inputs import Inputs, Text
from tallygram.settings.options import EisnerOptions, Settings, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.session import running
from tallygram.settings.signatures import with_options

_NUMBERED = re.compile(r"(add|backoff_add|loglinear|loglin)(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)", re.I)
_OPTIONS = {"add": "add:lambda", "backoff_add": "backoff-add:lambda"}
_EXAMPLES = ("add0.01", "backoff_add1", "backoff_wb", "loglinear1")


@with_options
def fileprob(
    smoother: str, train: Inputs, files: Inputs, **options: Unpack[EisnerOptions]
) -> list[dict[str, Any]]:
    """Train a trigram model and score whole files, as Eisner's `fileprob` does.

    A file is one sequence of words, unless it has `<s>` and `</s>` in it.

    Args:
        smoother: Any method, or one of Eisner's names, such as `uniform`, `add0.01`,
            `backoff_add1`, `backoff_wb` or `loglinear1`.
        train: The training text.
        files: The files to score.

    Returns:
        Each `file` with its `log2_probability`.

    Examples:
        >>> [row] = tallygram.fileprob("add0.01", "train.txt", "test.txt")
        >>> round(row["log2_probability"], 1)
        -42.2
    """
    names, log2 = _log2_probabilities(smoother, [train], files, options)
    return [
        {"file": name, "log2_probability": row[0]} for name, row in zip(names, log2, strict=True)
    ]


@with_options
def textcat(
    smoother: str, first: StrPath, second: StrPath, files: Inputs, **options: Unpack[EisnerOptions]
) -> list[dict[str, Any]]:
    """Assign each file to the training text that makes it likelier, as Eisner's `textcat` does.

    Args:
        smoother: The smoothing method, as in `fileprob`.
        first: The training text of the first class.
        second: The training text of the second class.
        files: The files to classify.

    Returns:
        Each `file` with its `class`, which is `first` or `second`, and both `log2_probabilities`.

    Examples:
        >>> tallygram.textcat("add0.01", "train.txt", "test.txt", "test.txt")[0]["class"]
        'test.txt'
    """
    names, log2 = _log2_probabilities(smoother, [first, second], files, options)
    return [
        {
            "file": name,
            "class": os.fspath(second if row[1] > row[0] else first),
            "log2_probabilities": row,
        }
        for name, row in zip(names, log2, strict=True)
    ]


@with_options
def speechrec(
    smoother: str, train: Inputs, files: Inputs, **options: Unpack[EisnerOptions]
) -> dict[str, Any]:
    r"""Train a trigram model and choose from n-best lists, as Eisner's `speechrec` does.

    Args:
        smoother: The smoothing method, as in `fileprob`.
        train: The training text.
        files: The n-best lists.

    Returns:
        What `rescore` returns for the weight 1.

    Examples:
        >>> with open("list.txt", "w") as file:
        ...     print("2 the cat", "0.5 -9 2 a cat", "0 -10 2 the cat", sep="\n", file=file)
        >>> tallygram.speechrec("add0.01", "train.txt", "list.txt")["utterances"][0]["text"]
        'the cat'
    """
    settings = _settings(options)
    utterances = list(read_lists(Text(files, None, settings)))
    with _trained(smoother, [train], settings) as ([scorer], _):
        return choose_best(Model(scorer.model.path), utterances, 1.0)


def parse_smoother(name: str) -> Method:
    if match := _NUMBERED.fullmatch(name):
        option = _OPTIONS.get(match[1].lower(), "loglinear:variance")
        is_unsmoothed = "lambda" in option and not float(match[2])
        return parse_method("mle" if is_unsmoothed else f"{option}={match[2]}")
    if name.lower() == "backoff_wb":
        return parse_method("witten-bell")
    head = name.partition(":")[0].strip()
    if head.lower() not in METHODS and head.lower() not in method_names():
        raise unknown_method(head, _EXAMPLES)
    return parse_method(name)


def _settings(options: EisnerOptions) -> Settings:
    return replace(resolve_settings(options, EisnerOptions), one_sequence=True)


@contextmanager
def _trained(
    smoother: str, texts: Sequence[Inputs], settings: Settings
) -> Iterator[tuple[list[Scorer], Run]]:
    method, sources = parse_smoother(smoother), [Text(text, None, settings) for text in texts]
    fitting = Fitting(method, choose_order([method], settings.order, 3))
    with running(settings) as run:
        yield fit_classes(Training.of(sources, fitting, settings, run).counted(), fitting, run), run


def _log2_probabilities(
    smoother: str, texts: Sequence[Inputs], files: Inputs, options: EisnerOptions
) -> tuple[list[str], list[list[float]]]:
    text = Text(files, None, settings := _settings(options))
    with _trained(smoother, texts, settings) as (scorers, run):
        chunks, names = text.files(run)
        totals = score_files(scorers, chunks, names, run)
    return names, (totals.log10 * math.log2(10)).tolist()
