"""`filter` copies those lines of an ARPA file, or of a file of counts, that a vocabulary allows.

Tasks choose the lines of a range, and one writer appends them. No line is changed.
"""

from collections.abc import Sequence
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from pipeline.model_files.arpa.layout import read_layout
from pipeline.model_files.arpa.sections import fault_at, warn
from pipeline.readers.files.ranges import Range, split_range
from pipeline.running.run import Run
from pipeline.stand_ins.vocabularies import Index, Vocabulary, next_sentence, spells
from pipeline.tokens.words import NO_WORD
from smoothing.errors import Error
from smoothing.numerics.arrays import EOS, Bytes, Counts, Ids
from smoothing.numerics.kernel import kernel, unsigned

_TAB, _LF, _CR, _SPACE, _OPENING, _CLOSING = b"\t\n\r <>"
_TASK_BYTES = 1 << 20
_MOST_OUTPUT_BYTES = 1 << 27  # of a task, if each of its lines goes to every output


class Rules(NamedTuple):
    is_arpa: bool = True  # the n-gram is a line's second field, and otherwise its first
    keeps_all: bool = False
    context_only: bool = False  # the last word of an n-gram need not be allowed
    has_phrases: bool = False
    by_sentence: bool = False  # each sentence has an output of its own


class _Lines(NamedTuple):
    """The lines of a range, and the words in them that must be allowed."""

    starts: Counts
    ends: Counts
    first_word: Counts  # of each line, and the end
    word_starts: Counts
    word_ends: Counts


class _Chosen(NamedTuple):
    """The lines that each output gets, output after output."""

    text: Bytes
    ends: Counts  # of each output's text
    counts: Counts  # of each output's lines


def filter_model(
    whole: Range, vocabulary: Vocabulary, rules: Rules, outputs: Sequence[BinaryIO], run: Run
) -> None:
    """An output of ARPA must be able to seek, since its counts are written last."""
    if not rules.is_arpa:
        _copy_chosen(whole, vocabulary, rules, outputs, run)
        return
    tokenizer, sections = read_layout(whole)
    if tokenizer:
        warn(f"the comment that names the tokenizer is not copied. Give {tokenizer} to score.")
    # As in KenLM, line ends fill the room that smaller counts leave in the header.
    _write_each(outputs, b"\n" * len(_header([section.promised for section in sections])))
    counts = []
    for section in sections:
        _write_each(outputs, b"\\%d-grams:\n" % section.order)
        found, kept = _copy_chosen(section.lines, vocabulary, rules, outputs, run)
        if found != section.promised:
            raise Error(
                f"{whole.name}, line {whole.line_at(section.promised_at)}: the header promises "
                f"{section.promised:,} {section.order}-grams, and the file has {found:,}."
            )
        _write_each(outputs, b"\n")
        counts.append(kept)
    _write_each(outputs, b"\\end\\\n")
    for output, own in zip(outputs, np.array(counts).T.tolist(), strict=True):
        output.seek(0)
        output.write(_header(own))


def _header(counts: Sequence[int]) -> bytes:
    return b"\n\\data\\\n%b\n" % b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(counts, 1))


def _write_each(outputs: Sequence[BinaryIO], data: bytes) -> None:
    for output in outputs:
        output.write(data)


def _copy_chosen(
    lines: Range, vocabulary: Vocabulary, rules: Rules, outputs: Sequence[BinaryIO], run: Run
) -> tuple[int, Counts]:
    """Return the number of lines that were read, and the number that each output got."""
    size = max(min(_TASK_BYTES, _MOST_OUTPUT_BYTES // max(len(outputs), 1)), 1)
    task = partial(_filter, vocabulary, rules, len(outputs))
    found, kept = 0, np.zeros(len(outputs), np.int64)
    for read, chosen in run.runner.stream(task, split_range(lines, size)):
        found, kept = found + read, kept + chosen.counts
        starts = np.append(0, chosen.ends)
        for k in np.flatnonzero(chosen.counts).tolist():
            outputs[k].write(chosen.text[starts[k] : starts[k + 1]].data)
    return found, kept


def _filter(vocabulary: Vocabulary, rules: Rules, outputs: int, part: Range) -> tuple[int, _Chosen]:
    data = np.frombuffer(part.read(), np.uint8)
    lines = _parse(data, rules, part)
    ids = vocabulary.lexicon.find_spans(data, lines.word_starts, lines.word_ends)
    reached = np.zeros(len(vocabulary.places.sentence) * rules.has_phrases, np.int64)
    ends, counts = np.zeros((2, outputs), np.int64)
    text = np.empty(0 if rules.by_sentence else len(data), np.uint8)
    if rules.by_sentence:  # A first pass with no room for text only measures each output's.
        _choose(data, lines, ids, vocabulary.places, rules, reached, _Chosen(text, ends, counts))
        text, ends = np.empty(ends.sum(), np.uint8), ends.cumsum() - ends
        counts[:] = reached[:] = 0
    chosen = _Chosen(text, ends, counts)
    _choose(data, lines, ids, vocabulary.places, rules, reached, chosen)
    return len(lines.starts), chosen


def _parse(data: Bytes, rules: Rules, part: Range) -> _Lines:
    most_lines = int(np.count_nonzero(data == _LF))
    most_words = most_lines + int(np.count_nonzero(data == _SPACE))
    starts, ends, first_word = np.zeros((3, most_lines + 1), np.int64)
    word_starts, word_ends = np.empty((2, most_words), np.int64)
    size, stop = _find_lines(data, rules, _Lines(starts, ends, first_word, word_starts, word_ends))
    if stop < len(data):
        raise fault_at(part, stop, "there is no tab between the probability and the n-gram.")
    words = first_word[size]
    return _Lines(
        starts[:size], ends[:size], first_word[: size + 1], word_starts[:words], word_ends[:words]
    )


@kernel
def _find_lines(data: Bytes, rules: Rules, out: _Lines) -> tuple[int, int]:
    """Return the number of lines, and the offset of the first faulty one or else of the end."""
    size = start = 0
    while start < len(data):
        stop = _find(data, start, len(data), _LF)
        end = stop - 1 if stop > start and data[stop - 1] == _CR else stop
        first, last = start, _find(data, start, end, _TAB)
        if rules.is_arpa and _is_blank(data, start, end):
            start = stop + 1
            continue
        if rules.is_arpa:
            if last == end:
                return size, start
            first, last = last + 1, _find(data, last + 1, end, _TAB)
        if rules.context_only and last > first:
            last -= 1
            while last > first and data[last] != _SPACE:
                last -= 1
        words = out.first_word[size]
        if not rules.keeps_all:
            words = _find_words(data, first, last, rules.has_phrases, out, words)
        out.starts[size], out.ends[size], out.first_word[size + 1] = start, end, words
        size, start = size + 1, stop + 1
    return size, start


@kernel
def _find_words(data: Bytes, at: int, stop: int, has_phrases: bool, out: _Lines, size: int) -> int:
    """A tag such as <s> is always allowed. Among phrases, that holds only for a first word."""
    is_first = True
    while at < stop:
        end = _find(data, at, stop, _SPACE)
        if end > at:
            is_tag = data[unsigned(at)] == _OPENING and data[unsigned(end - 1)] == _CLOSING
            if not (is_tag and (is_first or not has_phrases)):
                out.word_starts[size], out.word_ends[size] = at, end
                size += 1
            is_first = False
        at = end + 1
    return size


@kernel
def _find(data: Bytes, at: int, stop: int, byte: int) -> int:
    while at < stop and data[unsigned(at)] != byte:
        at += 1
    return at


@kernel
def _is_blank(data: Bytes, at: int, stop: int) -> bool:
    while at < stop and data[unsigned(at)] <= _SPACE:
        at += 1
    return at == stop


@kernel
def _choose(
    data: Bytes, lines: _Lines, ids: Ids, index: Index, rules: Rules, reached: Counts, out: _Chosen
) -> None:
    sentences, stamp = len(index.starts) - 1, 2
    for line in range(len(lines.starts)):
        first = stop = lines.first_word[line]
        is_known = True
        while stop < lines.first_word[line + 1] and ids[stop] != EOS:  # </s> ends the phrases
            is_known &= ids[stop] != NO_WORD
            stop += 1
        words, text = ids[first:stop], data[lines.starts[line] : lines.ends[line]]
        for output in range(0 if len(words) else len(out.ends)):
            _append(text, output, out)
        sentence = -1
        while is_known and len(words):
            sentence = next_sentence(index, words, sentence + 1)
            if sentence == sentences:
                break
            stamp += len(words) + 1
            if not rules.has_phrases or spells(index, words, sentence, reached, stamp):
                _append(text, sentence if rules.by_sentence else 0, out)
                if not rules.by_sentence:
                    break


@kernel
def _append(line: Bytes, output: int, out: _Chosen) -> None:
    at = out.ends[output]
    if len(out.text):
        for i in range(len(line)):
            out.text[unsigned(at + i)] = line[unsigned(i)]
        out.text[at + len(line)] = _LF
    out.ends[output] += len(line) + 1
    out.counts[output] += 1
