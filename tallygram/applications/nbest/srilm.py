"""The three n-best formats of SRILM, as its manual page nbest-format(5) has them. A file is a list.

    no header      ascore lscore nwords w1 w2 ...                         base 10
    NBestList1.0   (score) w1 w2 ...                                      bytelogs
    NBestList2.0   (score) w1 ( st: 0.10 et: 0.35 g: -20 a: -310 ) ...    bytelogs

The old language model's score, `lscore` or `g:`, is left out. NBestList1.0 has only the sum.
"""

import math
import re
import warnings
from collections.abc import Iterable

from pipeline.tokenizers.whitespace import split_tokens
from smoothing.errors import DataWarning
from tallygram.applications.nbest.lists import (
    Format,
    Hypothesis,
    Line,
    Utterance,
    as_count,
    as_score,
    words_of,
)

_BYTELOG = 1024 * math.log10(1.0001)  # in base 10
_PAUSE = "-pau-"
_TOTAL = re.compile(r"\((\S+)\)(\s.*|)")
_UNIT = re.compile(r"\s+(\S+)\s+\(\s+st:\s+(\S+)\s+et:\s+(\S+)\s+g:\s+\S+\s+a:\s+(\S+)\s+\)")
_IS_HMM_STATE = re.compile(r".*-\d").fullmatch
_HIGHEST_ERROR_RATE = 5


def begins_list(line: Line) -> bool:
    if line.text.startswith("NBestList") or _total(line):
        return True
    if not _columns(line):
        return False
    # Eisner's first line, for a reference of digits, looks the same: "3 0 1 2".
    length, *words = split_tokens(line.text)
    return words[0].startswith("-") or as_count(length) != len(words)


def read(lines: list[Line]) -> list[Utterance]:
    first = lines[0]
    has_header = first.text.startswith("NBestList")
    if has_header and first.text not in ("NBestList1.0", "NBestList2.0"):
        raise first.is_not("NBestList1.0 or NBestList2.0")
    if not (body := lines[has_header:]):
        raise first.error("the header is followed by no hypothesis.")
    if first.text == "NBestList2.0" or _UNIT.search(body[0].text):
        hypotheses = list(map(_of_timed_words, body))
    elif has_header or _total(first):
        hypotheses = list(map(_of_total, body))
        message = (
            "the scores of an NBestList1.0 file include the recognizer's language model, so this "
            "model is added to that one, and does not replace it."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    else:
        hypotheses = list(map(_of_columns, body))
        scores = [hypothesis.acoustic for hypothesis in hypotheses]
        if min(scores) >= 0 and 0 < max(scores) <= _HIGHEST_ERROR_RATE:
            raise first.error(
                "the first column looks like error rates, and not like SRILM's acoustic scores.\n"
                "In Eisner's format, a first line has the length of the reference and its words."
            )
    return [Utterance(first.file, Format.SRILM, hypotheses)]


def _text(tokens: Iterable[str]) -> str:
    return " ".join(word for word in words_of(" ".join(tokens)) if word != _PAUSE)


def _columns(line: Line) -> tuple[float, int, list[str]] | None:
    """Parse the acoustic score, the stated number of words, and the tokens."""
    if len(fields := split_tokens(line.text)) < 3:
        return None
    acoustic, language, stated = as_score(fields[0]), as_score(fields[1]), as_count(fields[2])
    if acoustic is None or language is None or stated is None or language > 0:
        return None
    return acoustic, stated, fields[3:]


def _of_columns(line: Line) -> Hypothesis:
    if not (columns := _columns(line)):
        raise line.is_not("SRILM's acoustic score, language model score, length and words")
    acoustic, stated, tokens = columns
    if stated > len(tokens):  # it may be less, since SRILM need not count pauses and noises
        raise line.error(f"the hypothesis is said to have {stated} words, and has {len(tokens)}.")
    return Hypothesis(_text(tokens), acoustic)


def _total(line: Line) -> tuple[float, str] | None:
    """Parse the score in parentheses, and return it with the rest of the line."""
    if (match := _TOTAL.fullmatch(line.text)) and (score := as_score(match[1])) is not None:
        return score, match[2]
    return None


def _of_total(line: Line) -> Hypothesis:
    if not (total := _total(line)):
        raise line.is_not("a score in parentheses, and then the words")
    return Hypothesis(_text([total[1]]), total[0] * _BYTELOG)


def _of_timed_words(line: Line) -> Hypothesis:
    """Phones and HMM states are written as words are, but lie within the time of a word."""
    expected = "a score in parentheses, and then each word with ( st: et: g: a: )"
    if not (total := _total(line)) or _UNIT.sub("", total[1]):
        raise line.is_not(expected)
    words, acoustic, reached = [], 0.0, -math.inf
    for unit, *fields in _UNIT.findall(total[1]):
        start, end, score = map(as_score, fields)
        if start is None or end is None or score is None:
            raise line.is_not(expected)
        if start > reached and not _IS_HMM_STATE(unit):
            words.append(unit)
            acoustic, reached = acoustic + score, end
        elif end > reached and not _IS_HMM_STATE(unit):
            raise line.error(
                f"{unit!r} begins at {fields[0]}, within the word before it, and ends after that "
                "word. So it is neither the next word nor one of that word's phones."
            )
    return Hypothesis(_text(words), acoustic * _BYTELOG)
