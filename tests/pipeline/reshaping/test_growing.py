import math
import re

import numpy as np
import pytest

import tallygram
from pipeline.launch import Resources, start_run
from pipeline.models.store import ModelStore
from pipeline.reshaping import growing as tasks
from smoothing.numerics.logarithm import fast_ln
from smoothing.reshaping import growing
from smoothing.reshaping.growing import Rows, Search

from building import classed_lines, contents

TEST = classed_lines(1000, seed=1)


@pytest.fixture(scope="module")
def exact():
    return tallygram.train(sentences=classed_lines(700), method="dirichlet-mixture:types=8")


def table(model):
    """p(w|v), with a row for each context."""
    return 10 ** np.array([model.score_vocabulary((v,)) for v in range(model.words.size)])


def cost_on_its_own_text(exact):
    pruned = tallygram.prune(exact, max_ngrams=sum(exact.info()["ngrams"]) - 1)
    p, q = (table(ModelStore(model.path)) for model in (exact, pruned))
    shares = np.eye(len(p))[0]
    for _ in range(300):
        shares = shares @ p
        shares[:2] = shares[1], 0  # <s> follows </s>
    return math.expm1(shares @ (p[:, 1:] * np.log(p[:, 1:] / q[:, 1:])).sum(axis=1))


def test_the_fast_logarithm():
    values = np.geomspace(1e-30, 1e30, 5001).astype(np.float32)
    np.testing.assert_allclose([fast_ln(x) for x in values], np.log(values), atol=3e-5)


def test_a_context_worked_on_paper():
    # The context lists word 2. Word 1 has R = 0.4·e, so it gains 10·0.25·0.4·(e − e + 1) = 1.
    # Word 3 has less than the usual R, and word 4 is not searched.
    unigram, ratios = np.array([0, 0.25, 0.25, 0.25, 0.25]), [1, 0.4 * math.e, 2, 0.3]
    rows = Rows(np.array([0, 1]), np.array([2], np.uint32), np.array([-0.25], np.float32))
    search = Search(np.array([10.0]), np.array([4]), np.array([0.5]), np.array(ratios, np.float32))
    np.testing.assert_allclose(growing.gains(rows, search, unigram), [-1, 1, -1, 0], atol=1e-4)
    new, given = growing.grown(rows, search, unigram, 0.9, unlisted := np.zeros(4))
    assert new.word.tolist() == [1, 2]
    np.testing.assert_allclose(10**new.log10, [0.05 * math.e, 10**-0.25], rtol=1e-6)
    np.testing.assert_allclose([*given, *unlisted], [0.05 * math.e, 0, 0, 0, 3], rtol=1e-6)
    assert growing.backoff_weights(new, np.array([0.2]), unigram) == pytest.approx(0.2 / 0.5)


def test_the_search_does_not_grow_with_the_square_of_the_vocabulary():
    words = 200_000
    unigram, arriving = 1 / np.arange(1, words + 1) / 13, np.ceil(1e4 / np.arange(1, words + 1))
    lengths = growing.search_lengths(arriving, unigram, 10**7)
    assert 0.9 * 10**7 < lengths.sum() <= 10**7
    assert (np.diff(lengths) <= 0).all()


@pytest.mark.parametrize("task", [1 << 24, 5000])
def test_the_bigrams_that_gain_most_get_their_exact_probability(exact, task, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_TASK", task)
    monkeypatch.setattr(tasks, "_BATCH", task // 4)
    monkeypatch.setattr(growing, "wanted_bigrams", lambda _: 4000)
    source = ModelStore(exact.path)
    with start_run(Resources(tmp_path)) as run:
        tasks.grow(source, source.affinity, tmp_path / "grown", run)
    (grown := ModelStore(tmp_path / "grown")).verify()
    grown.verify_sorted()
    size, wanted, found = source.words.size, table(source), table(grown)
    was_listed, is_listed = np.zeros((2, size, size), bool)
    for marks, model in ((was_listed, source), (is_listed, grown)):
        marks[tuple(model.ngrams(2, range(model.ngram_counts[1])).ids.T)] = True
    assert (is_listed >= was_listed).all()
    assert (is_listed > was_listed).sum() == pytest.approx(4000, abs=5)
    np.testing.assert_allclose(found[is_listed], wanted[is_listed], rtol=1e-4)
    np.testing.assert_allclose(found.sum(axis=1), 1, rtol=1e-5)

    u = 10.0 ** source.trie.probability[1:size]
    x = np.maximum(wanted[:, 1:] / u / 10.0 ** source.trie.backoff[:, None] / growing.USUAL, 1)
    gains = growing.arrivals(was_listed.sum(axis=1))[:, None] * u * (x * np.log(x) - x + 1)
    assert gains[(is_listed > was_listed)[:, 1:]].min() > 0.999 * gains[~is_listed[:, 1:]].max()


@pytest.mark.parametrize("file_format", ["arpa", "kenlm", "kenlm-trie"])
def test_the_mixture_is_exported_with_its_cost(exact, file_format, tmp_path):
    with pytest.warns(tallygram.DataWarning, match="no backoff model") as caught:
        exact.save(tmp_path / "model", format=file_format)
    saved = tallygram.load(tmp_path / "model")
    assert saved.info()["ngrams"] == exact.info()["ngrams"]
    assert saved.distribution(["k1w1"]).sum() == pytest.approx(1, abs=1e-4)
    told = float(re.search(r"about ([\d.]+)%", str(caught[0].message))[1]) / 100
    before, after = (m.evaluate(sentences=TEST).perplexity_without_oov for m in (exact, saved))
    assert before < after
    assert told == pytest.approx(cost_on_its_own_text(exact), rel=0.15)


def test_a_larger_limit_brings_the_mixture_nearer(exact, tmp_path):
    size = sum(exact.info()["ngrams"])
    models = [
        tallygram.prune(exact, max_ngrams=n, output=tmp_path / f"{n}.arpa")
        for n in (size // 2, size, 2 * size)
    ]
    assert [sum(model.info()["ngrams"]) for model in models] == [size // 2, size, 2 * size]
    found = [model.evaluate(sentences=TEST).perplexity_without_oov for model in (*models, exact)]
    assert found == sorted(found, reverse=True)
    options = {"method": exact.method, "output": tmp_path / "model.arpa"}
    trained = tallygram.train(sentences=classed_lines(700), **options)
    assert trained.score_many(TEST).tolist() == models[1].score_many(TEST).tolist()


@pytest.mark.filterwarnings("error::tallygram.DataWarning")
@pytest.mark.parametrize("limit", [{"max_ngrams": "100%"}, {"max_size": "1GB"}, {"order": 2}])
def test_a_mixture_within_the_limits_stays_exact_as_zarr(exact, limit):
    assert contents(tallygram.prune(exact, **limit).path) == contents(exact.path)


def test_a_mixture_with_fewer_words_is_warned_of_too(exact, tmp_path):
    (tmp_path / "words").write_text("\n".join(exact.vocabulary[:100]))
    with pytest.warns(tallygram.DataWarning, match="predicts less well"):
        tallygram.prune(exact, vocab=tmp_path / "words")


def test_one_type_is_exported_as_dirichlet_is(tmp_path):
    counted, methods = tallygram.count(sentences=TEST), ("dirichlet-mixture:types=1", "dirichlet")
    ours, plain = (counted.fit(m, order=2, output=tmp_path / f"{len(m)}.arpa") for m in methods)
    assert ours.score_many(classed_lines(50)) == pytest.approx(plain.score_many(classed_lines(50)))


def test_what_the_mixture_cannot_do_names_a_way(exact):
    with pytest.raises(tallygram.Error, match="Export it as ARPA"):
        tallygram.mix([exact, exact])
    with pytest.raises(tallygram.UsageError, match="Give --max-ngrams"):
        tallygram.train(sentences=["a b"], method="dirichlet-mixture", prune="0,1")
