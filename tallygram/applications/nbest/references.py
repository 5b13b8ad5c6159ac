"""What was really said, from a file beside the n-best lists.

A line is `id words`, as Kaldi and SRILM have it, or `words (id)`, as sclite has it. For the lists
of Moses it is the words alone, and the first line is that of sentence 0.
"""

import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence

from smoothing.errors import DataWarning, Error
from tallygram.applications.nbest.lists import (
    Format,
    Line,
    Utterance,
    composed,
    read_lines,
    words_of,
)
from tallygram.settings.inputs import Text

_ID_FIRST = re.compile(r"(?P<id>\S+)(?P<words>.*)", re.S)
_ID_LAST = re.compile(r"(?P<words>.*)\((?P<id>[^\s()]+)\)", re.S)


def with_references(utterances: Sequence[Utterance], text: Text) -> list[Utterance]:
    [(name, times)] = Counter(utterance.name for utterance in utterances).most_common(1)
    if times > 1:
        raise Error(f"{times} lists have the id {name}, so {text.name} cannot tell them apart.")
    lines = [line for source in text.sources for line in read_lines(source, text.reading)]
    if _go_by_line(utterances, lines):
        references = _by_line(utterances, lines, text)
    else:
        references = _by_id(lines)
    spoken = [words_of(_reference(u, references, text.name)) for u in utterances]
    _warn_of_other_spelling(utterances, spoken, text.name)
    return list(map(Utterance.against, utterances, spoken))


def _warn_of_other_spelling(
    utterances: Sequence[Utterance], spoken: list[list[str]], file: str
) -> None:
    """Warn of words that the hypotheses have only in another case or with other punctuation."""
    heard = {word for u in utterances for word in composed(u.hypotheses[0].text).split()}
    by_letters = {_letters(word): word for word in sorted(heard) if _letters(word)}
    words = [composed(word) for reference in spoken for word in reference]
    odd = [word for word in words if word not in heard and _letters(word) in by_letters]
    if len(odd) > len(words) / 20:
        message = (
            f"{file} has {odd[0]!r} where the lists have {by_letters[_letters(odd[0])]!r}. "
            f"{len(odd) / len(words):.0%} of its words differ so, and count as errors."
        )
        warnings.warn(message, DataWarning, stacklevel=2)


def _letters(word: str) -> str:
    return "".join(filter(str.isalnum, word.casefold()))


def _go_by_line(utterances: Sequence[Utterance], lines: list[Line]) -> bool:
    if not all(u.format is Format.MOSES and u.name.isdecimal() for u in utterances):
        return False
    return not {u.name for u in utterances} <= {line.text.split()[0] for line in lines}


def _by_line(utterances: Sequence[Utterance], lines: list[Line], text: Text) -> dict[str, str]:
    sentences = max(int(utterance.name) for utterance in utterances) + 1
    if len(text.sources) > 1:
        raise Error(
            "the lists of Moses take one file of references, with a line for each sentence."
        )
    if (found := lines[-1].number if lines else 0) != sentences:
        raise Error(
            f"{text.name} has {found:,} lines, but the lists are of sentences 0 to "
            f"{sentences - 1:,}. It must have a line for each sentence."
        )
    written = {line.number - 1: line.text for line in lines}
    return {utterance.name: written.get(int(utterance.name), "") for utterance in utterances}


def _by_id(lines: list[Line]) -> dict[str, str]:
    layout = _ID_LAST if all(_ID_LAST.fullmatch(line.text) for line in lines) else _ID_FIRST
    references: dict[str, str] = {}
    for line in lines:
        if not (match := layout.fullmatch(line.text)):
            continue
        if references.setdefault(match["id"], match["words"]) != match["words"]:
            raise line.error(f"{match['id']} has had another reference already.")
    return references


def _reference(utterance: Utterance, references: dict[str, str], file: str) -> str:
    """Find an utterance's reference. A list that is a whole file has that file's stem as its id."""
    ids = [utterance.name]
    if utterance.format in (Format.SRILM, Format.EISNER):
        parts = os.path.basename(utterance.name).split(".")
        ids += [".".join(parts[:kept]) for kept in range(len(parts), 0, -1)]
    if (known := next((id_ for id_ in ids if id_ in references), None)) is None:
        raise Error(
            f"{file} has no reference for {ids[-1]}.\n"
            f'Expected a line "{ids[-1]} the words" or "the words ({ids[-1]})".'
        )
    return references[known]
