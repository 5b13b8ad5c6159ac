"""N-best lists as JSON objects: one to a line, indented, or in an array. Scores are in base e."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from tallygram.applications.nbest.lists import (
    LOG10_E,
    Format,
    Hypothesis,
    Line,
    Utterance,
    as_score,
    word_errors,
    words_of,
)

_EXAMPLE = '{"id": ..., "reference": "...", "hypotheses": [{"text": "...", "acoustic": -1.5}]}'
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


def begins_list(line: Line) -> bool:
    return bool(re.match(r"\{|\[\s*(\{|$)", line.text))


def read(lines: list[Line]) -> list[Utterance]:
    utterances = []
    for line, value in _values(lines):
        try:
            utterances.append(_utterance(_fields(value), line))
        except KeyError as error:
            raise _refusal(line, f"it lacks the key {error}") from None
        except ValueError as error:
            raise _refusal(line, str(error)) from None
    if not utterances:
        raise _refusal(lines[0], "the array is empty")
    return utterances


def _refusal(line: Line, problem: str) -> Exception:
    return line.error(f"this is no n-best list: {problem}.\nExpected {_EXAMPLE}")


def _values(lines: list[Line]) -> Iterator[tuple[Line, Any]]:
    """Yield each JSON value with the line on which it begins."""
    text, decoder = "\n".join(line.text for line in lines), json.JSONDecoder()
    start = stop = row = 0
    while (gap := _BETWEEN_OBJECTS.match(text, stop)) and gap.end() < len(text):
        row += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            value, stop = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise _refusal(lines[error.lineno - 1], error.msg.removesuffix(" at")) from None
        except (ValueError, RecursionError) as error:
            raise _refusal(lines[row], str(error)) from None
        yield lines[row], value
    if text.startswith("[") and not text.endswith("]"):
        raise _refusal(lines[-1], "the array is cut short")


def _fields(value: Any) -> dict[str, Any]:
    """Return an object with its keys in lower case, and without those whose value is null."""
    if not isinstance(value, dict):
        raise ValueError(f"{json.dumps(value)[:40]} is not an object")
    return {key.strip().lower(): item for key, item in value.items() if item is not None}


def _utterance(row: dict[str, Any], line: Line) -> Utterance:
    reference = _words(row["reference"]) if "reference" in row else None
    if not (isinstance(row["hypotheses"], list) and row["hypotheses"]):
        raise ValueError("it has no hypotheses")
    hypotheses = [_hypothesis(_fields(item), reference) for item in row["hypotheses"]]
    name = str(row.get("id", f"{line.file}:{line.number}"))
    return Utterance(name, Format.JSON, hypotheses, None if reference is None else len(reference))


def _hypothesis(item: dict[str, Any], reference: list[str] | None) -> Hypothesis:
    words, errors = _words(item["text"]), None
    if reference is not None:
        errors = _number(item["errors"], 0) if "errors" in item else word_errors(reference, words)
    return Hypothesis(" ".join(words), _number(item["acoustic"]) * LOG10_E, errors)


def _words(value: Any) -> list[str]:
    """Split a string, or a list of strings, into words."""
    parts = value if isinstance(value, list) else [value]
    if not all(isinstance(part, str) for part in parts):
        raise ValueError(f"{json.dumps(value)[:40]} is not text")
    return words_of(" ".join(parts))


def _number(value: Any, least: float = -math.inf) -> float:
    if (number := as_score(str(value))) is None:
        raise ValueError(f"{json.dumps(value)[:40]} is not a number")
    if number < least:
        raise ValueError(f"{value} is out of range")
    return value if isinstance(value, int) else number
