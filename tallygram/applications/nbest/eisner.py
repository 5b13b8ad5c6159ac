"""The n-best lists of Eisner's assignment (2011): a file each, with scores in base 2."""

import math

from pipeline.tokenizers.whitespace import split_tokens
from tallygram.applications.nbest.lists import (
    Format,
    Hypothesis,
    Line,
    Utterance,
    as_count,
    as_score,
    words_of,
)


def begins_list(line: Line) -> bool:
    return as_count(line.text.split()[0]) is not None


def read(lines: list[Line]) -> list[Utterance]:
    first, *rest = lines
    stated, *words = first.text.split()
    length = as_count(stated) or 0
    if length != len(words) > 1 and None not in map(as_score, words[:2]):
        raise first.error(
            "this is neither the reference of Eisner's format, whose length would come first, nor "
            "a hypothesis of SRILM's, whose second score is at most 0. If these are costs, "
            "change their signs."
        )
    if not rest:
        below = first._replace(number=first.number + 1)
        raise below.error("the reference is followed by no hypothesis.")
    hypotheses = [_hypothesis(line, length) for line in rest]
    return [Utterance(first.file, Format.EISNER, hypotheses, length)]


def _hypothesis(line: Line, length: int) -> Hypothesis:
    fields = [*split_tokens(line.text), "", ""]
    rate, log2, stated = as_score(fields[0]), as_score(fields[1]), as_count(fields[2])
    if rate is None or log2 is None or stated is None or rate < 0:
        raise line.is_not("an error rate, an acoustic score, a length and the words")
    if len(words := words_of(" ".join(fields[3:]))) != stated:
        raise line.error(f"the hypothesis is said to have {stated} words, and has {len(words)}.")
    errors = rate * max(length, 1)
    if not math.isfinite(errors):
        raise line.error(f"the error rate {fields[0]} is out of range.")
    if abs(errors - round(errors)) <= 0.001 * length:  # the rate has three decimals
        errors = round(errors)
    return Hypothesis(" ".join(words), log2 * math.log10(2), errors)
