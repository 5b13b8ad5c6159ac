"""N-best lists: reading Eisner's format and JSON Lines, and counting word errors."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.running.run import plain_os_errors
from pipeline.text.decoding import read_text
from pipeline.text.whitespace import split_tokens
from smoothing.arrays import MARKERS
from smoothing.errors import Error
from tallygram.inputs import Text


class Hypothesis(NamedTuple):
    text: str
    acoustic: float  # log10
    errors: float | None


class Utterance(NamedTuple):
    name: str
    words: int | None  # of the reference
    hypotheses: list[Hypothesis]


def read_lists(text: Text) -> Iterator[Utterance]:
    for source in text.sources:
        with plain_os_errors(), source.open() as stream:
            content = read_text(stream, source.name, text.reading)
        numbered = enumerate(content.split("\n"), 1)
        if not (lines := [(number, line) for number, line in numbered if line.strip()]):
            raise Error(f"{source.name}, line 1: the file is empty, and holds no n-best list.")
        if lines[0][1].lstrip().startswith("{"):
            yield from (_of_json(source.name, number, line) for number, line in lines)
        else:
            yield _of_eisner(source.name, lines)


def word_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> int:
    """The fewest substitutions, deletions and insertions between them."""
    words, places = np.array(hypothesis, object), np.arange(len(hypothesis) + 1)
    costs = places
    for word in reference:
        reached = costs + 1
        reached[1:] = np.minimum(reached[1:], costs[:-1] + (words != word))
        costs = np.minimum.accumulate(reached - places) + places  # with any run of insertions
    return int(costs[-1])


def _words(text: str) -> list[str]:
    return [word for word in split_tokens(text) if word not in MARKERS[:2]]


def _of_eisner(name: str, lines: list[tuple[int, str]]) -> Utterance:
    (number, first), *rest = lines
    if not ((length := first.split()[0]).isdecimal() and len(length) < 10):
        raise Error(
            f"{name}, line {number}: expected the length of the reference, and then its words."
        )
    if not rest:
        raise Error(f"{name}, line {number + 1}: the reference is followed by no hypothesis.")
    return Utterance(
        name, int(length), [_hypothesis(f"{name}, line {n}", s, int(length)) for n, s in rest]
    )


def _hypothesis(where: str, line: str, length: int) -> Hypothesis:
    try:
        rate, log2, size, *tokens = split_tokens(line)
        errors = _number(float(rate) * max(length, 1), 0)
        acoustic = _number(float(log2))
        stated = int(size)
    except ValueError:
        raise Error(
            f"{where}: expected an error rate, an acoustic score, a length and the words, "
            f"not {line[:60]!r}."
        ) from None
    if len(words := _words(" ".join(tokens))) != stated:
        raise Error(
            f"{where}: the hypothesis is said to have {stated} words, and has {len(words)}."
        )
    if abs(errors - round(errors)) <= 0.001 * length:  # the rate has three decimals
        errors = round(errors)
    return Hypothesis(" ".join(words), acoustic * math.log10(2), errors)


def _of_json(name: str, number: int, line: str) -> Utterance:
    try:
        row = json.loads(line)
        reference = None if row.get("reference") is None else _words(row["reference"])
        hypotheses = [_of_object(item, reference) for item in row["hypotheses"]]
        if not hypotheses:
            raise ValueError("it has no hypotheses")
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        problem = f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)
        raise Error(
            f"{name}, line {number}: this is no n-best list: {problem}.\nExpected "
            '{"id": ..., "reference": "...", "hypotheses": [{"text": "...", "acoustic": -1.5}]}'
        ) from None
    words = None if reference is None else len(reference)
    return Utterance(str(row.get("id", f"{name}:{number}")), words, hypotheses)


def _of_object(item: dict[str, Any], reference: list[str] | None) -> Hypothesis:
    words, errors = _words(item["text"]), None
    if reference is not None:
        errors = _number(item["errors"], 0) if "errors" in item else word_errors(reference, words)
    return Hypothesis(" ".join(words), _number(item["acoustic"]) / math.log(10), errors)


def _number(value: float, least: float = -math.inf) -> float:
    if not (math.isfinite(value) and value >= least):
        raise ValueError(f"{value} is out of range")
    return value
