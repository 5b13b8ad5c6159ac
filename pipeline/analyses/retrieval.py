"""Ranking documents by the cosine of their tf-idf vectors with a query's (Nugues 2006, 4.10).

Two passes over the documents: one for n_j, the number that hold each word, and one for the cosines.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.counting.vocabulary import WordCounts, merge_counts
from pipeline.running.run import Run
from pipeline.tokens.shards import LINE_END, Chunk
from pipeline.tokens.words import Lexicon, Words
from smoothing.numerics.arrays import UNK, Floats
from smoothing.statistics.ngrams import count_by

EXCERPT = 100  # characters of a row


class Hit(NamedTuple):
    score: float
    file: int
    row: int | None  # in a file with columns, from 0
    excerpt: str


class _Matrix(NamedTuple):
    words: Words
    counts: Any  # sparse: a row a document, a column a word
    rows: Any  # their texts, if they are the rows of a file


class _Unit(NamedTuple):
    """A file of plain text, or one chunk of a file with columns."""

    file: int
    chunks: Sequence[Any]

    def matrices(self) -> Iterator[_Matrix]:
        if not hasattr(self.chunks[0], "tables"):
            shards = (shard for chunk in self.chunks for shard in chunk.shards())
            words, counts = merge_counts(
                [WordCounts(s.words, count_by(s.tokens, s.words.size)) for s in shards]
            )
            yield _Matrix(words, sparse.csr_array(counts[None, :]), None)
            return
        [chunk] = self.chunks
        yield from (_of_rows(table, chunk) for table in chunk.tables() if len(table))


class _Plan(NamedTuple):
    lexicon: Lexicon
    idf: Floats
    query: Floats  # of length 1
    top: int


def rank_documents(
    files: Sequence[Sequence[Chunk]], query: Words, top: int, run: Run
) -> tuple[list[Hit], int]:
    """The best of those with a cosine above 0; and how many documents there are."""
    units = [unit for number, chunks in enumerate(files) for unit in _units(number, chunks)]
    if not units:
        return [], len(files)
    (words, holding), sizes = run.runner.reduce("Counting words", _frequencies, units, None, _add)
    documents = sum(sizes) + sum(not chunks for chunks in files)
    lexicon, idf = Lexicon(words), np.log(max(documents, 1) / np.maximum(holding, 1))
    idf[(holding == 0) | (np.arange(len(idf)) <= UNK)] = 0
    weights = np.bincount(lexicon.find(query), minlength=words.size) * idf
    if not weights.any():
        return [], documents
    jobs, rows_before = [], [0] * len(files)
    for unit, size in zip(units, sizes, strict=True):
        jobs.append((unit, rows_before[unit.file]))
        rows_before[unit.file] += size
    plan = _Plan(lexicon, idf, weights / np.linalg.norm(weights), top)
    return run.runner.reduce("Searching", _hits, jobs, plan, partial(_best, top)), documents


def _units(file: int, chunks: Sequence[Chunk]) -> list[_Unit]:
    if chunks and not hasattr(chunks[0], "tables"):
        return [_Unit(file, chunks)]
    return [_Unit(file, [chunk]) for chunk in chunks]


def _of_rows(table: Any, chunk: Any) -> _Matrix:
    from pipeline.readers.formats.columns import column_of, stream_of_column

    column = column_of(table, chunk.column)
    (words, ids), lines = stream_of_column(column, chunk.reading, chunk.name)
    is_word = ids != LINE_END
    bounds = np.append(0, (np.flatnonzero(~is_word) - np.arange(lines[-1]))[lines - 1])
    counts = sparse.csr_array((np.ones(bounds[-1]), ids[is_word], bounds), (len(lines), words.size))
    counts.sum_duplicates()
    return _Matrix(words, counts, column)


def _frequencies(unit: _Unit, _: None) -> tuple[WordCounts, list[int]]:
    total, documents = merge_counts([]), 0
    for words, counts, _ in unit.matrices():
        holding = WordCounts(words, np.bincount(counts.indices, minlength=words.size))
        total, documents = merge_counts([total, holding]), documents + counts.shape[0]
    return total, [documents]


def _add(parts: Sequence[tuple[WordCounts, list[int]]]) -> tuple[WordCounts, list[int]]:
    return merge_counts([words for words, _ in parts]), [n for _, sizes in parts for n in sizes]


def _hits(job: tuple[_Unit, int], plan: _Plan) -> list[Hit]:
    (unit, first_row), hits = job, []
    for words, counts, rows in unit.matrices():
        ids = plan.lexicon.find(words)
        weighted = counts @ sparse.diags_array(plan.idf[ids])
        lengths = np.sqrt(weighted.power(2).sum(axis=1))
        cosine = (weighted @ plan.query[ids] / np.maximum(lengths, 1e-300)).round(12)
        best = np.argsort(-cosine, kind="stable")[: plan.top]
        for row in best[cosine[best] > 0].tolist():
            place = (None, "") if rows is None else (first_row + row, _excerpt(rows[row].as_py()))
            hits.append(Hit(float(cosine[row]), unit.file, *place))
        first_row += counts.shape[0]
    return _best(plan.top, [hits])


def _excerpt(text: Any) -> str:
    """Of a string, of a list of tokens, or of a list of such lists."""
    parts = map(_excerpt, text[:EXCERPT]) if isinstance(text, list) else str(text).split()
    return " ".join(parts)[:EXCERPT]


def _best(top: int, parts: Sequence[list[Hit]]) -> list[Hit]:
    return sorted((hit for hits in parts for hit in hits), key=lambda hit: -hit.score)[:top]
