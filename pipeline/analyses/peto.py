"""Peto's three test samples, scored under several models.

1. the test sentences with no unknown word;
2. of those, the ones that occur nowhere else in the training or the test text;
3. the first half of those, sorted as strings.

Test sentences are scored first. Then all sentences are shuffled, through files, into ranges of the
sorted order. Equal ones meet there, and no process sees more than one range.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.counting.staging import StagedShard
from pipeline.running.run import Run
from pipeline.scoring.evaluation import LOG10_KNOWN, OOV, SENTENCES, TOKENS, total_sentences
from pipeline.scoring.scorer import Scorer
from pipeline.storage.scratch import ScratchPath
from pipeline.storage.slices import Slice, write_slices
from pipeline.tokens.shards import Shard, lists_of_shard
from smoothing.errors import Error
from smoothing.numerics.arrays import Counts, Floats

_SAMPLED_EACH = 32  # sentences of each shard, from which the ranges' borders are chosen
_BYTES_A_TOKEN = 60  # in a range: its text and its share of the totals, as read and as sorted


class Sample(NamedTuple):
    sentences: int
    tokens: int
    log10_probabilities: list[float]  # under each model


class _Plan(NamedTuple):
    folder: ScratchPath
    borders: list[str]
    scorers: Sequence[Scorer]


class _Batches(NamedTuple):
    """One shard's sentences, as an Arrow record batch for each range."""

    data: Slice
    starts: Counts  # the first byte of each batch, and the end
    schema: Any

    def read(self, number: int) -> Any:
        data = self.data.part(*self.starts[number : number + 2].tolist()).read()
        return pa.ipc.read_record_batch(pa.py_buffer(data), self.schema)


class _Range(NamedTuple):
    """Totals are rows of: sentences, tokens, and the log10 probability under each model."""

    known: Floats
    unique: Floats
    unique_rows: Slice  # the same for each sentence, in sorted order


def score_samples(
    training: Sequence[StagedShard],
    test: Sequence[StagedShard],
    scorers: Sequence[Scorer],
    run: Run,
) -> list[Sample]:
    if any(shard.runs for shard in (*training, *test)):
        raise Error("this study compares whole sentences, and the text has one of megabytes.")
    tokens = sum(shard.tokens.length for shard in (*training, *test))
    wanted = min(4 * run.sizing.tokens_per_partition(tokens), tokens)
    ranges = -(-tokens // run.task_size(wanted, _BYTES_A_TOKEN, "comparing sentences"))
    sampled = run.runner.map("Sampling", _sample, training, None)
    sentences = sorted(sentence for part in sampled for sentence in part)
    borders = [sentences[k * len(sentences) // ranges] for k in range(1, ranges)]
    plan = _Plan(run.scratch_folder("sentences"), borders, scorers)
    jobs = [(k, shard, k >= len(training)) for k, shard in enumerate((*training, *test))]
    files = run.runner.map("Scoring", _scatter, jobs, plan)
    parts = run.runner.map("Finding repeats", _total_range, range(ranges), (files, plan.folder))

    known, unique = sum(part.known for part in parts), sum(part.unique for part in parts)
    wanted = int(sum(part.unique[0] for part in parts)) // 2
    half = np.zeros(2 + len(scorers))
    for part in parts:
        if half[0] + part.unique[0] > wanted:
            half += (
                part.unique_rows.read().reshape(-1, len(half))[: wanted - int(half[0])].sum(axis=0)
            )
            break
        half += part.unique
    return [Sample(int(t[0]), int(t[1]), t[2:].tolist()) for t in np.array([known, unique, half])]


def _strings(shard: Shard) -> Any:
    lists = lists_of_shard(shard).cast(pa.large_list(pa.large_string()))
    return pc.binary_join(lists, pa.scalar(" ", pa.large_string()))


def _sample(staged: StagedShard, _: None) -> list[str]:
    strings = _strings(staged.read())[:: staged.sentences // _SAMPLED_EACH + 1]
    return list(pc.utf8_slice_codeunits(strings, 0, 64).to_pylist())


def _scatter(job: tuple[int, StagedShard, bool], plan: _Plan) -> _Batches:
    """A file with a batch for each range. Training sentences have no totals."""
    number, staged, is_test = job
    shard = staged.read()
    strings, totals = _strings(shard), np.zeros((2 + len(plan.scorers), staged.sentences))
    if is_test:
        scored = [total_sentences(scorer, shard) for scorer in plan.scorers]
        totals = np.array([*scored[0][[SENTENCES, TOKENS]], *(s[LOG10_KNOWN] for s in scored)])
        known = scored[0][OOV] == 0
        strings, totals = strings.filter(known), totals[:, known]
    # Sorted together with the borders, the sentences lie between them.
    borders = len(plan.borders)
    together = pa.concat_arrays([pa.array(plan.borders, pa.large_string()), strings])
    order = pc.array_sort_indices(together).to_numpy().astype(np.int64)
    cuts = np.flatnonzero(order < borders) - np.arange(borders)
    names = ["sentence", *map(str, range(len(totals)))]
    batch = pa.record_batch([strings, *totals], names).take(order[order >= borders] - borders)
    with (path := plan.folder / str(number)).write() as file:
        spans = pairwise([0, *cuts, len(batch)])
        ends = np.cumsum([0, *(file.write(batch[lo:hi].serialize()) for lo, hi in spans)])
    return _Batches(Slice(path.url, 0, int(ends[-1]), np.dtype(np.uint8)), ends, batch.schema)


def _total_range(number: int, shared: tuple[list[_Batches], ScratchPath]) -> _Range:
    files, folder = shared
    table = pa.Table.from_batches([file.read(number) for file in files]).sort_by("sentence")
    rows = np.column_stack([column.to_numpy() for column in table.columns[1:]])
    same = table["sentence"].combine_chunks().dictionary_encode().indices.to_numpy()
    unique = rows[(np.bincount(same)[same] == 1) & (rows[:, 0] > 0)]
    [written] = write_slices(folder / f"unique-{number}", [unique])
    return _Range(rows.sum(axis=0), unique.sum(axis=0), written)
