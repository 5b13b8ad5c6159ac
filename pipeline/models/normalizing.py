"""Giving a new model the backoff weights with which each context's probabilities sum to one.

The weights are found order by order, since those of one order need the finished order below.
"""

from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from pipeline.models.store import ModelStore
from pipeline.models.trie import score_ngrams, unfold
from pipeline.running.run import Run
from pipeline.storage.scratch import ScratchPath
from pipeline.storage.slices import Slice, write_slices
from pipeline.stores import schema
from pipeline.stores.arrays import open_array, write_joined
from smoothing.reshaping.mixture import backoff_weights
from smoothing.statistics.ngrams import sum_by


def normalize(model: Path, task_size: int, run: Run) -> None:
    """Replace the backoff weights in a store. A task takes about `task_size` n-grams."""
    store, folder = ModelStore(model), run.local_folder("weights")
    shared = store, folder, run.scratch_folder("new-weights")
    ends = [0, *accumulate(store.manifest["contexts"])]
    done: list[Slice] = []
    for order, (start, stop) in enumerate(pairwise(ends), 2):
        followers = store.trie.followers[start : stop + 1]
        marks = np.arange(followers[0], followers[-1], task_size, dtype=followers.dtype)
        cuts = np.unique([0, *followers.searchsorted(marks), stop - start]) + start
        jobs = [(order, range(a, b)) for a, b in pairwise(cuts.tolist())]
        done += run.runner.map("Normalizing", _weights, jobs, shared)
        run.step(write_joined, folder, schema.CONTEXT_BACKOFF, done)
    run.step(write_joined, model, schema.CONTEXT_BACKOFF, done)


def _weights(job: tuple[int, range], shared: tuple[ModelStore, Path, ScratchPath]) -> Slice:
    (order, contexts), (store, folder, scratch) = job, shared
    trie, sums = store.trie, np.zeros((2, len(contexts)))
    if order > 2:  # the shorter contexts have their new weights by now
        trie = trie._replace(backoff=open_array(folder, schema.CONTEXT_BACKOFF).map())
    if span := range(*trie.followers[[contexts.start, contexts.stop]].tolist()):
        ngrams, context = unfold(trie, order, span)
        own = trie.probability[span.start : span.stop].astype(np.float64)
        below, owner = score_ngrams(trie, order, ngrams[:, 1:]).log10, context - contexts.start
        sums[:] = [sum_by(owner.astype(np.uint32), 10**p, len(contexts)) for p in (own, below)]
    weights = np.log10(backoff_weights(*sums)).astype(np.float32)
    return write_slices(scratch / str(contexts.start), [weights])[0]
