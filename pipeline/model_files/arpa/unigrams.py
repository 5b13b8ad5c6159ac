"""The unigrams of an ARPA file, which give the model its words and their ids."""

from typing import NamedTuple

import numpy as np

from pipeline.model_files.arpa.layout import Section
from pipeline.model_files.arpa.sections import (
    check_count,
    line_ranges,
    read_entries,
    warn,
    warn_of_repeats,
)
from pipeline.readers.files.ranges import Range
from pipeline.tokens.words import MAX_WORDS, Lexicon, Words
from smoothing.errors import Error
from smoothing.numerics.arrays import BOS, MARKERS, UNK, Ids, Singles

MISSING_MARKER = -100  # the log10 probability of a marker that the file lacks, as in KenLM
CAPITAL_MARKERS = [marker.upper() for marker in MARKERS]


class Unigrams(NamedTuple):
    words: Words  # the markers, and then the others in the file's order
    probability: Singles
    backoff: Singles
    lexicon: Lexicon  # of the words as the file spells them
    ids: Ids  # for each of those, the model's id
    positive: int  # how many probabilities were above 1


def read_unigrams(section: Section, whole: Range, size: int) -> Unigrams:
    """As in KenLM, a repeated word keeps its first entry, but the unknown word keeps its last."""
    lexicon = Lexicon()
    parts = [(np.empty(0, np.uint32), np.empty(0, np.int64), *np.empty((2, 0), np.float32))]
    for lines in line_ranges(section, size):
        text, (starts, ends, probability, backoff) = read_entries(lines, 1)
        ids = lexicon.add_spans(np.frombuffer(text, np.uint8), starts, ends)
        parts.append((ids, lines.start + starts, probability, backoff))
        if lexicon.size > MAX_WORDS:
            raise Error(f"{whole.name} has more words than the limit of 2^31.")
    ids, offsets, probability, backoff = map(np.concatenate, zip(*parts, strict=True))
    if not len(ids):
        raise Error(f"{whole.name} lists no words under \\1-grams:.")
    check_count(section, len(ids), whole)
    present, used, times = np.unique(ids, return_index=True, return_counts=True)
    if repeats := len(ids) - len(present):
        is_unknown = np.isin(present, lexicon.find(Words.of(["<unk>", "<UNK>"])))
        for at in np.flatnonzero(is_unknown):
            used[at] = np.flatnonzero(ids == present[at])[-1]
        word = int(present[at := (times > 1).argmax()])
        places, which = offsets[ids == word].tolist(), "last" if is_unknown[at] else "first"
        warn_of_repeats(whole, lexicon.words.word(word), places, repeats, which)
    return _by_id(lexicon, present, probability[used], backoff[used], whole.name)


def _by_id(
    lexicon: Lexicon, present: Ids, probability: Singles, backoff: Singles, name: str
) -> Unigrams:
    """Number the words. A marker in capitals is that marker, unless the file has both forms."""
    in_capitals, lacking = {}, []
    for marker, word in enumerate(lexicon.find(Words.of(CAPITAL_MARKERS)).tolist()):
        if marker not in present and word != UNK:
            in_capitals[word] = marker
        elif marker not in present and marker != BOS:
            lacking.append(MARKERS[marker])
        elif marker == UNK and word != UNK:
            warn(f"{name} lists both <unk> and <UNK>. They stay two words, though KenLM has one.")
    kept = np.delete(np.arange(lexicon.size), list(in_capitals))
    ids = np.empty(lexicon.size, np.uint32)
    ids[kept], ids[list(in_capitals)] = np.arange(len(kept)), list(in_capitals.values())
    weights = np.zeros((2, len(kept)), np.float32)
    weights[0, : len(MARKERS)] = -99, MISSING_MARKER, MISSING_MARKER
    weights[:, ids[present]] = np.minimum(probability, 0), backoff
    for word in lacking:
        warn(f"{name} has no {word}, which gets the log10 probability {MISSING_MARKER}.")
    words, positive = lexicon.words.take(kept), int((probability > 0).sum())
    return Unigrams(words, weights[0], weights[1], lexicon, ids, positive)
