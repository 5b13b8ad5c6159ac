"""Mixing models into one: exact on every n-gram that any of them lists.

Tasks score those n-grams under all the models, and the records are assembled into a trie. Its
backoff weights are then found order by order, since each needs the finished order below.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.models.assembly import assemble, ngram_keys
from pipeline.models.store import ModelStore, write_model
from pipeline.models.trie import score_ngrams, unfold
from pipeline.running import needs
from pipeline.running.run import Run
from pipeline.scoring.scorer import Scorer
from pipeline.sorting.records import Records, Sorter
from pipeline.storage.scratch import ScratchPath
from pipeline.storage.slices import Slice, write_slices
from pipeline.stores import schema
from pipeline.stores.arrays import open_array, write_joined
from pipeline.stores.manifest import Manifest
from pipeline.tokens.words import Lexicon, Words
from smoothing.estimators.method import Tuning
from smoothing.numerics.arrays import EOS, MARKERS, UNK, Floats, Ids, Singles
from smoothing.reshaping.mixture import backoff_weights, fit_weights
from smoothing.statistics.ngrams import sum_by


class _Component(NamedTuple):
    store: ModelStore
    to_mixture: Ids  # for each of its words, the id in the mixture
    to_own: Ids  # and back; <unk> for a word that it lacks

    @classmethod
    def of(cls, model: Scorer, words: Words) -> "_Component":
        return cls(model.store, Lexicon(words).find(model.words), Lexicon(model.words).find(words))

    def probability(self, ngrams: Ids) -> Floats:
        own = self.to_own[ngrams]
        return self.unless_lacking(ngrams[:, -1], self.store.score_ngrams(own).log10)

    def unless_lacking(self, words: Ids, log10: Floats) -> Floats:
        is_known = (words == UNK) | (self.to_own[words] > UNK) | (words == EOS)
        return np.where(is_known, 10 ** np.minimum(log10, 0), 0)  # a backoff weight may be anything


class _Plan(NamedTuple):
    components: list[_Component]
    weights: Floats
    order: int
    sorter: Sorter


def all_words(models: Sequence[Scorer]) -> Words:
    return Lexicon.of_all(model.words for model in models).words


def tune_weights(models: Sequence[Scorer], words: Words, tuning: Tuning) -> Floats:
    rows = []
    for component in (_Component.of(model, words) for model in models):
        log10 = component.store.score(component.to_own[tuning.ids]).log10
        rows.append(component.unless_lacking(tuning.ids, log10)[tuning.counted])
    return fit_weights(np.array(rows))


def mix(
    models: Sequence[Scorer], weights: Floats, mixture: Path, facts: Manifest, run: Run
) -> None:
    stores = [model.store for model in models]
    for store in stores:
        store.verify()
    words, unigram = _ranked(all_words(models), models, weights)
    order, listed = max(s.order for s in stores), sum(len(s.trie.word) for s in stores)
    held = needs.vocabulary(words, 0, len(stores))
    sorter = Sorter.of(listed, order, held, "mixing", run)
    jobs = [
        (i, *job) for i, store in enumerate(stores) for job in _spans(store, sorter.range_size // 2)
    ]
    plan = _Plan([_Component.of(model, words) for model in models], weights, order, sorter)
    files = run.runner.map("Mixing", _mixed, jobs, plan)
    unigrams = _log10(unigram), np.zeros(words.size, np.float32)
    levels = assemble(unigrams, files, order, sorter, run).levels
    write_model(mixture, words, levels, None, facts, run.runner)
    run.sweeper.discard([sorter.folder])
    _normalize(mixture, sorter.range_size // 2, run)


def _ranked(words: Words, models: Sequence[Scorer], weights: Floats) -> tuple[Words, Floats]:
    """By falling probability."""
    unigrams = np.arange(words.size, dtype=np.uint32)[:, None]
    unigram = weights @ [_Component.of(model, words).probability(unigrams) for model in models]
    ranked = np.arange(words.size)
    ranked[len(MARKERS) :] = np.argsort(-unigram[len(MARKERS) :], kind="stable") + len(MARKERS)
    return words.take(ranked), unigram[ranked] / unigram.sum()


def _spans(store: ModelStore, each: int) -> Iterator[tuple[int, range]]:
    """Of the n-grams above unigrams."""
    ends, each = list(accumulate(store.manifest["ngrams"])), max(each, 1)
    for order, (start, stop) in enumerate(pairwise(ends), 2):
        yield from ((order, range(at, min(at + each, stop))) for at in range(start, stop, each))


def _mixed(job: tuple[int, int, range], plan: _Plan) -> Records:
    """A context that is no listed n-gram becomes one: in ARPA it could not hold its weight."""
    number, order, span = job
    store, to_mixture, _ = plan.components[number]
    own, keys, values = unfold(store.trie, order, span)[0], [], []
    while len(own) and own.shape[1] > 1:
        keys.append(ngram_keys(ngrams := to_mixture[own], plan.order))
        values.append(_log10(plan.weights @ [c.probability(ngrams) for c in plan.components]))
        own = own[np.append(True, (own[1:, :-1] != own[:-1, :-1]).any(axis=1)), :-1]
        own = own[store.score_ngrams(own).lengths < own.shape[1]]
    return plan.sorter.write(f"{number}-{span.start}", np.concatenate(keys), np.concatenate(values))


def _normalize(model: Path, each: int, run: Run) -> None:
    store, folder = ModelStore(model), run.local_folder("weights")
    shared = store, folder, run.scratch_folder("new-weights")
    ends = [0, *accumulate(store.manifest["contexts"])]
    done: list[Slice] = []
    for order, (start, stop) in enumerate(pairwise(ends), 2):
        followers = store.trie.followers[start : stop + 1]
        marks = np.arange(followers[0], followers[-1], max(each, 1), dtype=followers.dtype)
        cuts = np.unique([0, *followers.searchsorted(marks), stop - start]) + start
        jobs = [(order, range(a, b)) for a, b in pairwise(cuts.tolist())]
        done += run.runner.map("Normalizing", _weights, jobs, shared)
        run.step(write_joined, folder, schema.CONTEXT_BACKOFF, done)
    run.step(write_joined, model, schema.CONTEXT_BACKOFF, done)


def _weights(job: tuple[int, range], shared: tuple[ModelStore, Path, ScratchPath]) -> Slice:
    (order, contexts), (store, folder, scratch) = job, shared
    trie, sums = store.trie, np.zeros((2, len(contexts)))
    if order > 2:  # those of the shorter contexts
        trie = trie._replace(backoff=open_array(folder, schema.CONTEXT_BACKOFF).map())
    if span := range(*trie.followers[[contexts.start, contexts.stop]].tolist()):
        ngrams, context = unfold(trie, order, span)
        listed = trie.probability[span.start : span.stop].astype(np.float64)
        below, owner = score_ngrams(trie, order, ngrams[:, 1:]).log10, context - contexts.start
        sums[:] = [sum_by(owner.astype(np.uint32), 10**p, len(contexts)) for p in (listed, below)]
    weights = np.log10(backoff_weights(*sums)).astype(np.float32)
    return write_slices(scratch / str(contexts.start), [weights])[0]


def _log10(probability: Floats) -> Singles:
    with np.errstate(divide="ignore"):
        return np.minimum(np.log10(probability), 0).astype(np.float32)
