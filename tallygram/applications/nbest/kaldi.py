"""The n-best lists of Kaldi: the text archives that `nbest-to-linear` writes, side by side.

Each has a line for each hypothesis, under the key UTTERANCE-RANK. A cost is a negated natural
logarithm. Nothing in an archive says which cost it holds, so the files go by the names that Kaldi's
recipes give them, with anything before and after, as in `ac_cost.1.gz`.
"""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.readers.files.sources import Source
from pipeline.readers.reading import Reading
from smoothing.errors import Error
from tallygram.applications.nbest.lists import (
    LOG10_E,
    Format,
    Hypothesis,
    Line,
    Utterance,
    as_score,
    read_lines,
    words_of,
)

HOW_TO_GIVE = (
    "Give a folder, or the files, with the hypotheses in words_text, text or words, and their "
    "acoustic costs in acwt or ac_cost."
)

_ACOUSTIC = re.compile(r"(.*?)(?<![a-z])(?:acwt|ac_cost)(?![a-z])([^/\\]*)")
_HYPOTHESES = ("words_text", "text", "words")  # the first of them that is there
_GRAPH = "lmwt.nolm"  # the costs of the graph, with the old language model taken out
_UNUSED = r"(words_text|text|words|ali|lm_cost|lmwt[^/\\]*)"
_KEY = re.compile(r"(.+)-([1-9]\d{0,8})")

Archive = dict[str, Line]  # by key; a line's text is what follows the key


class Archives(NamedTuple):
    acoustic: Source
    hypotheses: Source
    graph: Source | None
    may_be_ids: bool  # the hypotheses are not known to have been through int2sym.pl


def begins_archive(line: Line) -> bool:
    return bool(_KEY.fullmatch(line.text.split()[0]))


def find_archives(sources: Sequence[Source]) -> list[Source | Archives]:
    """Return the sources, with each set of Kaldi's archives replaced by one item."""
    by_place = {source.location: source for source in sources}
    found: dict[Source, Archives] = {}
    used: list[str] = []
    for source in sources:
        if not (match := _ACOUSTIC.fullmatch(source.location)):
            continue
        before, after = match.groups()
        if role := next((r for r in _HYPOTHESES if before + r + after in by_place), None):
            words, graph = by_place[before + role + after], by_place.get(before + _GRAPH + after)
            found[source] = Archives(source, words, graph, role == "words")
            scratch = os.path.join(os.path.dirname(source.location), "temp", "")
            used += [re.escape(before) + _UNUSED + re.escape(after), re.escape(scratch) + ".*"]
    is_used = re.compile("|".join(used)).fullmatch
    return [found.get(source, source) for source in sources if not is_used(source.location)]


def read(archives: Archives, reading: Reading) -> list[Utterance]:
    hypotheses = _archive(archives.hypotheses, reading)
    tokens = [token for line in hypotheses.values() for token in line.text.split()]
    if archives.may_be_ids and tokens and all(map(str.isdecimal, tokens)):
        raise Error(
            f"{archives.hypotheses.name} holds the ids of words. Spell them out beside it with\n"
            "utils/int2sym.pl -f 2- words.txt < words > words_text"
        )
    acoustic = _scores(archives.acoustic, hypotheses, reading)
    graph = _scores(archives.graph, hypotheses, reading) if archives.graph else {}
    lists: dict[str, dict[int, Hypothesis]] = {}
    for key, line in hypotheses.items():
        name, _, rank = key.rpartition("-")
        text = " ".join(words_of(line.text))
        hypothesis = Hypothesis(text, acoustic[key], graph=graph.get(key, 0.0))
        lists.setdefault(name, {})[int(rank)] = hypothesis
    return [
        Utterance(name, Format.KALDI, [ranked[rank] for rank in sorted(ranked)])
        for name, ranked in lists.items()
    ]


def _archive(source: Source, reading: Reading) -> Archive:
    archive: Archive = {}
    for line in read_lines(source, reading):
        if not begins_archive(line):
            raise line.is_not("the key of one of Kaldi's hypotheses, such as utt7-1")
        if (key := line.text.split()[0]) in archive:
            raise line.error(f"{key} is on line {archive[key].number} too.")
        archive[key] = line._replace(text=line.text[len(key) :].strip())
    if not archive:
        raise Error(f"{source.name}, line 1: the file is empty, and holds no n-best list.")
    return archive


def _scores(source: Source, hypotheses: Archive, reading: Reading) -> dict[str, float]:
    """Read costs as log10 scores, of which higher is better."""
    scores = {}
    for key, line in _archive(source, reading).items():
        if key not in hypotheses:
            raise line.error(f"{next(iter(hypotheses.values())).file} has no hypothesis {key}.")
        negated = line.text[1:] if line.text.startswith("-") else "-" + line.text.lstrip("+")
        if (score := as_score(negated)) is None:
            raise line.is_not(f"the cost of {key}")
        scores[key] = score * LOG10_E
    for key, line in hypotheses.items():
        if key not in scores:
            raise line.error(f"{source.name} has no cost for {key}.")
    return scores
