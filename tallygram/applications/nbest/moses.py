"""The n-best lists of Moses: `number ||| words ||| features ||| total`, perhaps with more fields.

The total is a weighted sum of natural logarithms. The file does not hold the weights, so the
decoder's own language model cannot be taken out of it.
"""

import re

from tallygram.applications.nbest.lists import (
    LOG10_E,
    Format,
    Hypothesis,
    Line,
    Utterance,
    as_score,
    words_of,
)

_SOURCE_SPAN = re.compile(r"(?<!\S)\|\d+-\d+(,[^|]*)?\|(?!\S)")  # of -report-segmentation


def begins_list(line: Line) -> bool:
    return bool(re.match(r"\S+\s*\|\|\|", line.text))


def read(lines: list[Line]) -> list[Utterance]:
    lists: dict[str, list[Hypothesis]] = {}
    previous = None
    for line in lines:
        name, *fields = (field.strip() for field in line.text.split("|||"))
        # Alignments may come before the total or after it.
        totals = [score for score in map(as_score, fields[2:]) if score is not None]
        if len(totals) != 1:
            raise line.is_not("Moses's number ||| words ||| features ||| total score")
        if name != previous and name in lists:
            raise line.error(
                f"sentence {name} has had a list already. If several files were joined, give them "
                "one by one. If this is one list, sort the lines by their first field."
            )
        lists.setdefault(name, []).append(Hypothesis(_text(fields[0]), totals[0] * LOG10_E))
        previous = name
    return [Utterance(name, Format.MOSES, hypotheses) for name, hypotheses in lists.items()]


def _text(field: str) -> str:
    """Return the plain words. If they have factors, as in house|NN, the first is taken."""
    words = words_of(_SOURCE_SPAN.sub("", field))
    if all("|" in word[1:-1] for word in words):
        words = [word.partition("|")[0] for word in words]
    return " ".join(words)
