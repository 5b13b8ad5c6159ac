"""From an ARPA file to a model store. Tasks parse ranges of its lines into records to assemble."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline import needs
from pipeline.arpa.entries import BadEntry, Entries, parse_entries
from pipeline.arpa.layout import Section, read_layout
from pipeline.counting.records import Records, Sorter
from pipeline.listed.assembly import Repeated, assemble, context_keys, ngram_keys
from pipeline.running.run import Run
from pipeline.stores.model import listed_facts, write_model
from pipeline.text.files import File
from pipeline.text.plain import explain
from pipeline.text.ranges import Range, split_range
from pipeline.text.tokenizer import Tokenizer
from pipeline.text.whitespace import BadText, decoded
from pipeline.text.words import MAX_TOKEN_BYTES, MAX_WORDS, NO_WORD, Lexicon, Words
from smoothing.arrays import BOS, MARKERS, UNK, Ids, Singles
from smoothing.errors import DataWarning, Error

IMPORTED = "imported"  # the method of such a model
UNLISTED = -100  # the log10 probability of a marker that the file lacks, as in KenLM

_OTHER_UNK = Words.of(["<UNK>"])


class _Unigrams(NamedTuple):
    words: Words  # the markers, and then the others in the file's order
    probability: Singles
    backoff: Singles
    lexicon: Lexicon  # of the words as the file spells them
    ids: Ids  # for each of those, the model's id
    positive: int  # how many probabilities were above 1


class _Plan(NamedTuple):
    lexicon: Lexicon
    ids: Ids
    order: int
    sorter: Sorter


def import_arpa(
    file: File, size: int, store: Path, run: Run, adjust: Callable[[Tokenizer], Tokenizer]
) -> None:
    """A task takes `size` bytes. `adjust` gives the tokenizer to record, from the file's own."""
    tokenizer, sections = run.step(read_layout, whole := file.whole())
    run.budget.require(min(sections[0].lines.size // 4, sections[0].promised) * 200, 0, "its words")
    unigrams = run.step(_read_unigrams, sections[0], whole, size)
    order, held = len(sections), needs.vocabulary(unigrams.words, 0, 0)
    listed = sum(min(section.promised, section.lines.size) for section in sections)
    sorter = Sorter.of(2 * listed, order, held, f"reading {whole.name}", run)
    jobs = [(s.order, lines) for s in sections[1:] for lines in _ranges(s, size)]
    plan = _Plan(unigrams.lexicon, unigrams.ids, order, sorter)
    read = run.runner.map("Reading the model", _read_ngrams, jobs, plan)
    for section in sections[1:]:
        found = (
            entries
            for job, (_, entries, _) in zip(jobs, read, strict=True)
            if job[0] == section.order
        )
        _check_count(section, sum(found), whole)
    if positive := unigrams.positive + sum(positive for _, _, positive in read):
        _warn(f"{whole.name} has {positive:,} log10 probabilities above 0, which are taken as 0.")
    try:
        weights = unigrams.probability, unigrams.backoff
        levels = assemble(weights, [records for records, _, _ in read], order, sorter, run)
    except Repeated as repeated:
        ngram = " ".join(map(unigrams.words.word, repeated.args[0]))
        raise Error(f"{whole.name} lists the n-gram {ngram[:200]!r} twice.") from None
    facts = listed_facts(IMPORTED, adjust(tokenizer))
    write_model(store, unigrams.words, levels, None, facts, run.runner)
    run.sweeper.discard([sorter.folder])


def _ranges(section: Section, size: int) -> Iterator[Range]:
    for lines in split_range(section.lines, size):
        if lines.size > size + (section.order + 1) * (MAX_TOKEN_BYTES + 1):
            line = lines.line_at(size)
            raise Error(f"{lines.name}, line {line}: a word is longer than the limit of 1 MiB.")
        yield lines


def _read_unigrams(section: Section, whole: Range, size: int) -> _Unigrams:
    lexicon, parts = Lexicon(), [(np.empty(0, np.uint32), *np.empty((2, 0), np.float32))]
    seen = np.zeros(len(MARKERS), bool)
    for lines in _ranges(section, size):
        with _located(lines, 1, text := lines.read()):
            decoded(text)
            starts, ends, probability, backoff = parse_entries(text, 1)
            if (too_long := ends - starts > MAX_TOKEN_BYTES).any():
                raise BadText(int(starts[too_long.argmax()]), too_long=True)
        ids = lexicon.add_spans(np.frombuffer(text, np.uint8), starts, ends)
        seen = np.pad(seen, (0, lexicon.size - len(seen)))
        is_new = np.zeros(len(ids), bool)
        is_new[np.unique(ids, return_index=True)[1]] = True
        if not (is_new := is_new & ~seen[ids]).all():
            raise _at(lines, int(starts[is_new.argmin()]), "this word was listed before.")
        seen[ids] = True
        parts.append((ids, probability, backoff))
        if lexicon.size > MAX_WORDS:
            raise Error(f"{whole.name} has more words than the limit of 2^31.")
    ids, probability, backoff = map(np.concatenate, zip(*parts, strict=True))
    _check_count(section, len(ids), whole)
    return _by_id(lexicon, ids, probability, backoff, whole.name)


def _by_id(
    lexicon: Lexicon, listed: Ids, probability: Singles, backoff: Singles, name: str
) -> _Unigrams:
    """<UNK> is the unknown word, unless <unk> is listed too."""
    ids, words = np.arange(lexicon.size, dtype=np.uint32), lexicon.words
    if UNK not in listed and (other := int(lexicon.find(_OTHER_UNK)[0])) != UNK:
        words = words.take(np.delete(np.arange(words.size), other))
        ids[other:] -= 1
        ids[other] = UNK
    weights = np.zeros((2, words.size), np.float32)
    weights[0, : len(MARKERS)] = -99, UNLISTED, UNLISTED
    weights[:, ids[listed]] = np.minimum(probability, 0), backoff
    for marker in sorted(
        {*range(BOS + 1, len(MARKERS))} - {*ids[listed][ids[listed] <= UNK].tolist()}
    ):
        _warn(f"{name} has no {MARKERS[marker]}, which gets the log10 probability {UNLISTED}.")
    return _Unigrams(words, weights[0], weights[1], lexicon, ids, int((probability > 0).sum()))


def _read_ngrams(job: tuple[int, Range], plan: _Plan) -> tuple[Records, int, int]:
    """Also gives the number of entries, and of those with a probability above 1."""
    order, lines = job
    with _located(lines, order, text := lines.read()):
        entries = parse_entries(text, order)
    ngrams = plan.ids[_find_words(entries, text, lines, plan.lexicon)].reshape(-1, order)
    keys, values = [ngram_keys(ngrams, plan.order)], [np.minimum(entries.probability, 0)]
    if order < plan.order:
        weighted = np.flatnonzero(entries.backoff)
        keys.append(context_keys(ngrams.take(weighted, axis=0), plan.order))
        values.append(entries.backoff[weighted])
    records = plan.sorter.write(lines.start, np.concatenate(keys), np.concatenate(values))
    return records, len(ngrams), int((entries.probability > 0).sum())


def _find_words(entries: Entries, text: bytearray, lines: Range, lexicon: Lexicon) -> Ids:
    ids = lexicon.find_spans(np.frombuffer(text, np.uint8), entries.starts, entries.ends)
    for at in np.flatnonzero(ids == NO_WORD):
        word = text[entries.starts[at] : entries.ends[at]].decode(errors="replace")
        if word != _OTHER_UNK.word(0):
            problem = f"the word {word[:80]!r} is not among the unigrams."
            raise _at(lines, int(entries.starts[at]), problem)
        ids[at] = UNK
    return ids


@contextmanager
def _located(lines: Range, order: int, text: bytearray) -> Iterator[None]:
    try:
        yield
    except BadText as bad:
        raise explain(bad, text, lines.name, lines.line_at()) from None
    except BadEntry as bad:
        line = text[text.rfind(b"\n", 0, bad.offset) + 1 :][:100].splitlines()[0]
        problem = (
            f"{line.decode(errors='replace')!r} is not a log10 probability, {order} "
            f"word{'s' * (order > 1)}, and perhaps a backoff weight."
        )
        raise _at(lines, bad.offset, problem) from None


def _check_count(section: Section, found: int, whole: Range) -> None:
    if found != section.promised:
        problem = (
            f"the header promises {section.promised:,} {section.order}-grams, and the file has "
            f"{found:,}.\nLines were lost or added; if that was meant, correct the header."
        )
        raise _at(whole, section.promised_at, problem)


def _at(lines: Range, offset: int, problem: str) -> Error:
    return Error(f"{lines.name}, line {lines.line_at(offset)}: {problem}")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
