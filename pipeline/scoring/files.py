"""The probability of each of many files, under several models, in one pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.running.run import Run
from pipeline.scoring.scorer import Scorer
from pipeline.tokens.shards import Chunk
from smoothing.numerics.arrays import EOS, UNK, Floats

_MAX_CHUNKS_PER_TASK = 32


class FileTotals(NamedTuple):
    """Each array has a row for each file."""

    words: Floats
    log10: Floats  # a column for each model
    oov: Floats  # likewise


def total_files(
    scorers: Sequence[Scorer], files: Sequence[Sequence[Chunk]], run: Run
) -> FileTotals:
    for scorer in scorers:
        scorer.model.check_usable(run.runner)
    chunks = [chunk for file in files for chunk in file]
    each = run.step(_chunks_per_task, len(chunks), run)
    jobs = [chunks[at : at + each] for at in range(0, len(chunks), each)]
    totals = np.zeros((len(files), 1 + 2 * len(scorers)))
    if jobs:
        owners = np.repeat(np.arange(len(files)), [len(file) for file in files])
        np.add.at(totals, owners, np.concatenate(run.runner.map("Scoring", _totals, jobs, scorers)))
    return FileTotals(totals[:, 0], totals[:, 1::2], totals[:, 2::2])


def _chunks_per_task(chunks: int, run: Run) -> int:
    return min(chunks // (4 * run.runner.workers) + 1, _MAX_CHUNKS_PER_TASK)


def _totals(chunks: Sequence[Chunk], scorers: Sequence[Scorer]) -> Floats:
    totals = np.zeros((len(chunks), 1 + 2 * len(scorers)))
    for row, chunk in zip(totals, chunks, strict=True):
        for shard in chunk.shards():
            row[0] += np.count_nonzero(shard.tokens != EOS)
            scores = (scorer.score_shard(shard) for scorer in scorers)
            row[1:] += np.ravel([(s.log10.sum(), np.count_nonzero(s.ids == UNK)) for s in scores])
    return totals
