"""A second implementation of the protocol, a plain dict, must serve wherever the trie does."""

import math
import pickle

import numpy as np
import pytest

import tallygram
from pipeline.models import registry
from pipeline.models.interface import NgramModel, Ngrams, Scores, all_ngrams, state_after
from pipeline.models.store import ModelStore
from pipeline.tokenizers.tokenizer import PLAIN
from pipeline.tokens.words import Words
from smoothing.numerics.arrays import BOS, EOS

from arpa_reference import read_arpa


class DictModel(NgramModel):
    method, tokenizer = "toy", PLAIN

    def __init__(self, path):
        """The file has the words, and {ids: (log10 probability, backoff weight or NaN)}."""
        self.path, self.manifest = path, {}
        self.spellings, self.entries = pickle.loads(path.read_bytes())
        self.order = max(map(len, self.entries))
        self.by_order = [[g for g in self.entries if len(g) == n + 1] for n in range(self.order)]
        self.ngram_counts = list(map(len, self.by_order))

    @property
    def words(self):
        return Words.of(self.spellings)

    def score(self, ids, bos=True):
        text = [BOS] * bos + ids.tolist()
        return self._scores(ids, (text[: end + 1][-self.order :] for end in range(bos, len(text))))

    def score_ngrams(self, rows):
        return self._scores(rows[:, -1], rows.tolist())

    def score_vocabulary(self, state):
        return np.array([self._look_up((*state, word))[0] for word in range(len(self.spellings))])

    def ngrams(self, order, span, with_backoff=True):
        chosen = self.by_order[order - 1][span.start : span.stop]
        log10, backoff = np.array([self.entries[ngram] for ngram in chosen], np.float32).T
        return Ngrams(np.array(chosen, np.uint32), log10, backoff)

    def _scores(self, ids, ngrams):
        found = [self._look_up((*state_after(g[:-1], self.order), g[-1])) for g in ngrams]
        log10, lengths = np.reshape(found, (-1, 2)).T
        return Scores(ids, log10, lengths.astype(np.uint8))

    def _look_up(self, ngram):
        if ngram in self.entries:
            return self.entries[ngram][0], len(ngram)
        log10, length = self._look_up(ngram[1:])
        backoff = self.entries.get(ngram[:-1], (0, 0))[1]
        return log10 + (0 if math.isnan(backoff) else backoff), length


def entries_of(model):
    return {
        tuple(ids): (log10, backoff)
        for batch in all_ngrams(model, batch_size=97)
        for ids, log10, backoff in zip(*(column.tolist() for column in batch), strict=True)
    }


@pytest.fixture
def toy(model, tmp_path, monkeypatch):
    trie, path = ModelStore(model.path), tmp_path / "model.toy"
    path.write_bytes(pickle.dumps((trie.words.strings(), entries_of(trie))))
    monkeypatch.setattr(
        registry, "MODELS", [(lambda p: p.suffix == ".toy", DictModel), *registry.MODELS]
    )
    loaded = tallygram.load(path)
    assert loaded.method == "toy"
    return loaded


@pytest.fixture
def sentences(lines):
    backwards = [" ".join(line.split()[::-1]) for line in lines[:40]]
    return [*lines[:40], *backwards, "", "never w1 <unk> w2", "w1 </s> <s> w2 w3"]


def test_the_ngrams_are_those_of_the_arpa_file(model, tmp_path):
    model.save(tmp_path / "m.arpa")
    trie, written = ModelStore(model.path), read_arpa(tmp_path / "m.arpa")
    entries, words = entries_of(trie), trie.words.strings()
    assert [tuple(words[i] for i in ids) for ids in entries] == list(written)
    values = np.nan_to_num(list(entries.values()), neginf=-99)
    np.testing.assert_allclose(values, list(written.values()), atol=1e-6, rtol=0)


@pytest.mark.parametrize("markers", [True, False])
def test_it_scores_as_the_trie_does(toy, model, sentences, markers):
    for sentence in sentences:
        ours, theirs = (list(m.full_scores(sentence, markers, markers)) for m in (toy, model))
        np.testing.assert_allclose(ours, theirs)
        assert toy.score(sentence, markers) == pytest.approx(model.score(sentence, markers))
    options = {"sentences": sentences, "no_bos": not markers, "lowercase": True}
    assert vars(toy.evaluate(**options)) == pytest.approx(vars(model.evaluate(**options)))


def test_it_writes_the_same_arpa_file(toy, model, tmp_path):
    toy.save(tmp_path / "toy.arpa")
    model.save(tmp_path / "trie.arpa")
    assert (tmp_path / "toy.arpa").read_bytes() == (tmp_path / "trie.arpa").read_bytes()


def test_it_serves_the_applications(toy, model, lines):
    np.testing.assert_allclose(toy.distribution("<s> w1"), model.distribution("<s> w1"))
    assert tallygram.generate(toy, count=3) == tallygram.generate(model, count=3)
    ours, theirs = (tallygram.rank_words(m, lines[0], top=1) for m in (toy, model))
    for key in ("rank", "probability"):
        assert [row[key] for row in ours] == pytest.approx([row[key] for row in theirs])


def test_it_can_be_mixed(toy, model, statistics, sentences):
    other = statistics.fit("witten-bell", order=2)
    ours, theirs = (tallygram.mix([m, other]).score_many(sentences) for m in (toy, model))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_it_can_be_saved_as_zarr_and_pruned(toy, model, sentences, tmp_path):
    toy.save(tmp_path / "copy.zarr")
    copied = tallygram.load(tmp_path / "copy.zarr").score_many(sentences)
    assert copied.tolist() == model.score_many(sentences).tolist()
    assert sum(tallygram.prune(toy, max_ngrams=2000).info()["ngrams"]) == 2000


def test_what_it_does_not_offer_is_refused(toy):
    with pytest.raises(tallygram.Error, match="a toy model has no joint estimates"):
        toy.joint("w1", "w2")


@pytest.mark.parametrize(
    ("method", "order"), [("kneser-ney", 1), ("kneser-ney", 4), ("enhanced-good-turing", 2)]
)
def test_steps_from_state_to_state_give_the_scores_of_the_text(
    statistics, sentences, method, order
):
    fitted = statistics.fit(method, order=order)
    trie, state = ModelStore(fitted.path), state_after([BOS], order)
    known = {word: i for i, word in enumerate(trie.words.strings())}
    ids = [i for line in sentences[:80] for i in (*map(known.get, line.split()), EOS)]
    for word, expected in zip(ids, trie.score(np.array(ids, np.uint32)).log10, strict=True):
        assert trie.score_vocabulary(state)[word] == pytest.approx(expected)
        log10, state = trie.step(state, word)
        assert log10 == expected
        assert len(state) < order
