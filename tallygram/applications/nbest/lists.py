"""What all the formats share: numbered lines of a file, hypotheses, and word errors."""

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

from pipeline.readers.files.decoding import read_text
from pipeline.readers.files.sources import Source
from pipeline.readers.reading import Reading
from pipeline.storage.errors import plain_os_errors
from pipeline.tokenizers.whitespace import split_tokens
from smoothing.errors import DataWarning, Error
from smoothing.numerics.arrays import MARKERS

LOG10_E = math.log10(math.e)

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf(inity)?", re.I | re.A)
composed = partial(unicodedata.normalize, "NFC")


class Format(Enum):
    EISNER = "Eisner"
    JSON = "JSON"
    SRILM = "SRILM"
    MOSES = "Moses"
    KALDI = "Kaldi"


class Hypothesis(NamedTuple):
    text: str
    acoustic: float  # log10
    errors: float | None = None
    graph: float = 0.0  # log10; it is added to the language model's score, and weighted with it


class Utterance(NamedTuple):
    name: str
    format: Format
    hypotheses: list[Hypothesis]
    words: int | None = None  # the length of the reference

    def against(self, reference: Sequence[str]) -> "Utterance":
        """Return the utterance with the word errors of each hypothesis counted."""
        hypotheses = [
            h._replace(errors=word_errors(reference, split_tokens(h.text))) for h in self.hypotheses
        ]
        return self._replace(hypotheses=hypotheses, words=len(reference))


class Line(NamedTuple):
    file: str
    number: int
    text: str

    def error(self, problem: str) -> Error:
        return Error(f"{self.file}, line {self.number}: {problem}")

    def is_not(self, expected: str) -> Error:
        return self.error(f"expected {expected}, not {self.text[:60]!r}.")


def read_lines(source: Source, reading: Reading) -> list[Line]:
    """Return the lines that are not blank."""
    with plain_os_errors(), source.open() as stream:
        content = read_text(stream, source.name, reading)
    if content.count("\N{NO-BREAK SPACE}") > content.count(" ") / 20:
        message = (
            f"{source.name} has no-break spaces, which do not separate words or scores. "
            "Replace them with ordinary spaces if they should."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    # Files that were joined keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    lines = (line.lstrip("\ufeff").strip() for line in content.rstrip("\x1a").split("\n"))
    return [Line(source.name, number, text) for number, text in enumerate(lines, 1) if text]


def as_score(field: str) -> float | None:
    """Parse a finite number or -inf. Return None for anything else."""
    field = field.strip().replace("\N{MINUS SIGN}", "-")
    return value if _NUMBER.fullmatch(field) and (value := float(field)) < math.inf else None


def as_count(field: str) -> int | None:
    value = as_score(field)
    return int(value) if value is not None and 0 <= value < 1e9 and value.is_integer() else None


def words_of(text: str) -> list[str]:
    return [word for word in split_tokens(text) if word not in MARKERS[:2]]


def word_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> int:
    """Count the fewest substitutions, deletions and insertions, ignoring the Unicode form.

    This is Myers's bit-vector algorithm. Bit i of `rises` or of `falls` says that the current
    column of the usual table goes up or down by one at word i of the reference.
    """
    places: dict[str, int] = {}
    for place, word in enumerate(map(composed, reference)):
        places[word] = places.get(word, 0) | 1 << place
    rises = column = (1 << len(reference)) - 1
    falls = 0
    for word in map(composed, hypothesis):
        match = places.get(word, 0) | falls
        same = (((match & rises) + rises) ^ rises) | match  # as the cell diagonally before
        grew, shrank = (falls | ~(same | rises)) << 1 | 1, (rises & same) << 1
        rises, falls = (shrank | ~(same | grew)) & column, grew & same & column
    return len(hypothesis) + rises.bit_count() - falls.bit_count()
