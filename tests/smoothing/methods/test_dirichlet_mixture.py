import json
import pickle
import random
import shutil
from itertools import pairwise

import numpy as np
import pytest
import zarr
from scipy.special import digamma, gammaln, softmax

import tallygram
import tallygram.kenlm
from pipeline.models.store import ModelStore
from smoothing.estimators.context_types import ContextTypes
from smoothing.methods.dirichlet_mixture.method import STEPS, Average
from smoothing.methods.dirichlet_mixture.search import Bigrams, Mixture, random_start, step
from smoothing.statistics.ngrams import Unigrams

import reference
from building import contents, zipfian_lines


def two_kinds(sentences, seed):
    """A day is followed by a time, and an article by an animal."""
    rng = random.Random(seed)
    return [
        f"day{rng.randrange(30)} time{rng.randrange(30)}"
        if rng.random() < 0.5
        else f"the{rng.randrange(30)} animal{rng.randrange(30)}"
        for _ in range(sentences)
    ]


def as_bigrams(counts):
    """`counts` is a matrix with a row for each context."""
    contexts, (rows, words) = np.flatnonzero(counts.any(axis=1)), np.nonzero(counts)
    followers = np.count_nonzero(counts[contexts], axis=1)
    return Bigrams(contexts.astype("u4"), followers, words.astype("u4"), counts[rows, words])


def one_type(lines):
    """The counts as a matrix by word id, with the words, and the u of `dirichlet`."""
    model = tallygram.train(sentences=lines, order=2, method="dirichlet")
    words = ModelStore(model.path).words.strings()
    grams = reference.ngrams([line.split(" ") for line in lines], 2)
    counts = np.array([[grams[v, w] for w in words] for v in words], float)
    u = np.array([model.probability(w) if grams[(w,)] else 0 for w in words])
    return counts, words, u * model.info()["parameters"]["alpha"] / u.sum()


def slow_search(counts, u, member):
    """Every sum is made anew for every context. It returns P(c|j), and u as (types, words)."""
    contexts, seen, totals = np.flatnonzero(counts.any(axis=1)), u > 0, counts.sum(axis=1)
    pull, counts = 0.3 * seen.sum() * u[seen] / u.sum(), counts[:, seen]
    u = np.tile(u[seen], (member.shape[1], 1))
    for _ in range(STEPS):
        alpha, draws = u.sum(axis=1), u * (digamma(counts[:, None] + u) - digamma(u))
        for j in contexts:
            member[j] = 0
            others = np.einsum("jc,jci->ci", member, draws) + pull
            others *= (alpha / others.sum(axis=1))[:, None]
            ln = (gammaln(counts[j] + others) - gammaln(others)).sum(axis=1)
            ln += gammaln(alpha) - gammaln(totals[j] + alpha) + np.log(member.sum(axis=0) + 1)
            member[j] = softmax(ln)
        t = np.einsum("jc,jci->ci", member, draws)
        slope = (member * (digamma(totals[:, None] + alpha) - digamma(alpha))).sum(axis=0)
        u = (t + pull) * (t.sum(axis=1) / slope / (t + pull).sum(axis=1))[:, None]
    whole = np.zeros((len(u), len(seen)))
    whole[:, seen] = u
    return member, whole


@pytest.fixture(scope="module")
def mixture(statistics):
    return statistics.fit("dirichlet-mixture:types=5,searches=2")


def test_a_membership_worked_on_paper():
    # Contexts 0 and 1 saw word 0 and are of one type, and context 2 saw word 1 and is of the other.
    # s·m⁰ is 0.3 for both words. Without context 0, the types have one context each, and give word
    # 0 the probabilities 1.3/1.6 and 0.3/1.6.
    counts = np.array([[1.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    search = random_start(as_bigrams(counts), np.array([1.0, 1, 0]), 2, np.random.default_rng(0))
    search.membership[:] = [[1, 0], [1, 0], [0, 1]]
    step(as_bigrams(counts), search)
    assert search.membership[0] == pytest.approx([13 / 16, 3 / 16])


def test_a_probability_worked_on_paper():
    # The text is "a a": ids 0 to 3 are <s>, </s>, <unk> and a, and the context a has two tokens.
    unigrams = Unigrams(np.array([0, 1, 0, 2]), np.empty((4, 0), np.int64))
    membership = np.array([[1, 0], [0, 0], [0, 0], [0.5, 0.5]], np.float32)
    u = np.array([[0, 0], [0.5, 1], [0.5, 4], [1, 1]], np.float32)
    average = Average(unigrams, 2, 1)
    average.add(Mixture(membership, u, np.array([2.0, 6]), np.zeros(4)), np.zeros(4))
    smoother = average.smoother()
    assert smoother.unigram[2] == pytest.approx(3 / 4 * 0.5 / 2 + 1 / 4 * 4 / 6)
    assert smoother.per_count[3] == pytest.approx(0.5 / 4 + 0.5 / 8)
    assert smoother.backoff[3] == pytest.approx(0.5 * 2 / 4 + 0.5 * 6 / 8)
    [affinity] = smoother.types.of_pairs(np.array([3]), np.array([2]))
    unseen = smoother.backoff[3] * smoother.unigram[2] * affinity
    assert unseen == pytest.approx(0.5 * 0.5 / 4 + 0.5 * 4 / 8)


def test_it_agrees_with_the_slow_reference():
    lines = zipfian_lines(250, vocabulary=40)
    counts, words, start = one_type(lines)
    assert counts.max() > 16
    rng, totals, expected = np.random.default_rng(0), counts.sum(axis=1)[:, None], 0
    for _ in range(2):
        dealt = random_start(as_bigrams(counts), start, 3, rng).membership
        member, u = slow_search(counts, start, dealt.astype(float))
        member[totals[:, 0] == 0] = member.sum(axis=0) / member.sum()
        u[:, 2] = u.sum(axis=1) * start[start > 0].min() / start.sum()  # <unk> was never seen
        expected += sum(member[:, [c]] * (counts + u[c]) / (totals + u[c].sum()) for c in range(3))
    model = tallygram.train(sentences=lines, method="dirichlet-mixture:types=3,searches=2")
    ours = [model.distribution([word]) for word in words if word != "</s>"]
    np.testing.assert_allclose(ours, np.delete(expected, 1, axis=0)[:, 1:] / 2, rtol=2e-3)


def test_one_type_is_dirichlet(statistics):
    ours, plain = (statistics.fit(m, order=2) for m in ("dirichlet-mixture:types=1", "dirichlet"))
    for context in [[], ["<s>"], ["never"], *([word] for word in plain.vocabulary[::10])]:
        np.testing.assert_allclose(ours.distribution(context), plain.distribution(context), 1e-5)


def test_a_step_leaves_the_one_type_of_dirichlet_as_it_is():
    counts, _, u = one_type(zipfian_lines(250, vocabulary=40))
    search = random_start(as_bigrams(counts), u, 1, np.random.default_rng(0))
    step(as_bigrams(counts), search)
    np.testing.assert_allclose(search.measure[:, 0], u, rtol=1e-5)


def test_it_finds_the_types_of_a_text_that_has_some():
    statistics = tallygram.count(sentences=two_kinds(600, 0), order=2)
    ours, plain = statistics.fit("dirichlet-mixture"), statistics.fit("dirichlet")
    new = two_kinds(300, 1)
    assert ours.evaluate(sentences=new).perplexity < 0.9 * plain.evaluate(sentences=new).perplexity
    times = [i for i, word in enumerate(ours.vocabulary) if word.startswith("time")]
    assert (
        ours.distribution("day1")[times].sum() > 0.8 > 0.1 > ours.distribution("the1")[times].sum()
    )


def test_the_seed_decides_the_types():
    options = {"sentences": two_kinds(200, 0), "method": "dirichlet-mixture:types=3,searches=1"}
    first, again, other = (tallygram.train(**options, seed=seed) for seed in (1, 1, 2))
    assert contents(first.path) == contents(again.path) != contents(other.path)


def test_a_tiny_text_has_one_type():
    with pytest.warns(tallygram.DataWarning, match="and one type"):
        model = tallygram.train(sentences=["a b"], method="dirichlet-mixture")
    assert model.info()["parameters"]["types"] == 1


def test_too_many_types_for_the_memory_are_refused(statistics):
    with pytest.raises(tallygram.Error, match=r"dirichlet-mixture.* needs at least"):
        statistics.fit("dirichlet-mixture:types=1000,searches=64", memory="420MB")


def test_the_affinities_average_one_under_the_unigrams(mixture, model):
    store = ModelStore(mixture.path)
    ids = np.arange(store.words.size, dtype=np.uint32)
    rows = store.affinity.of_rows(ids, np.full(len(ids), len(ids))).reshape(len(ids), -1)
    np.testing.assert_allclose(rows @ 10.0 ** store.trie.probability[: len(ids)], 1, rtol=1e-5)
    assert ModelStore(model.path).affinity is None


def test_rows_and_pairs_are_the_product_of_the_arrays():
    rng = np.random.default_rng(0)
    weight, ratio = rng.random((9000, 5), np.float32), rng.random((5, 9000), np.float32)
    weight[weight < 0.5] = 0
    before, lengths = np.array([7, 3, 3, 8999], np.uint32), np.array([9000, 0, 4096, 5])
    v, w = np.repeat(before, lengths), np.concatenate([np.arange(n) for n in lengths])
    types, expected = ContextTypes(weight, ratio), (weight[v] * ratio.T[w]).sum(axis=1)
    np.testing.assert_allclose(types.of_rows(before, lengths), expected, rtol=1e-5)
    np.testing.assert_allclose(types.of_pairs(v, w), expected, rtol=1e-5)


def test_every_way_of_scoring_agrees(mixture, lines, tmp_path):
    sentences = [" ".join(line.split(" ")[::-1]) for line in lines[:300]] + ["never w1 never"]
    place = {word: i for i, word in enumerate(mixture.vocabulary)}

    def by_distributions(sentence):
        words = ["<s>", *sentence.split(" "), "</s>"]
        return sum(
            np.log10(mixture.distribution([v])[place.get(w, place["<unk>"])])
            for v, w in pairwise(words)
        )

    expected = list(map(by_distributions, sentences[-15:]))
    mixture.save(tmp_path / "copy.zarr")
    assert contents(tmp_path / "copy.zarr") == contents(mixture.path)
    for model in (tallygram.load(tmp_path / "copy.zarr"), pickle.loads(pickle.dumps(mixture))):
        assert model.score_many(sentences)[-15:] == pytest.approx(expected)
    module = tallygram.kenlm.Model(str(mixture.path))
    assert list(map(module.score, sentences[-15:])) == pytest.approx(expected)
    before, after = tallygram.kenlm.State(), tallygram.kenlm.State()
    module.BeginSentenceWrite(before)
    first = module.BaseScore(before, "never", after)
    assert 10**first == pytest.approx(mixture.probability("<unk>", "<s>"))
    no_start = mixture.score("w1", bos=False, eos=False)
    assert 10**no_start == pytest.approx(mixture.probability("w1"), rel=1e-5)


@pytest.mark.parametrize(("name", "value"), [("weight", 0), ("weight", np.nan), ("ratio", 0)])
def test_damage_is_found(mixture, tmp_path, name, value):
    copy = shutil.copytree(mixture.path, tmp_path / "m")
    assert tallygram.info(copy, verify=True)["parameters"]["types"] == 5
    zarr.open_array(copy / "context_types" / name)[4] = value
    with pytest.raises(tallygram.Error, match=f"{name} is damaged"):
        tallygram.info(copy, verify=True)


def test_a_wrong_shape_or_an_unknown_form_is_refused(mixture, tmp_path):
    copy = shutil.copytree(mixture.path, tmp_path / "m")
    metadata = json.loads((file := copy / "context_types/ratio/zarr.json").read_text())
    metadata["shape"].reverse()
    metadata["chunk_grid"]["configuration"]["chunk_shape"].reverse()
    file.write_text(json.dumps(metadata))
    with pytest.raises(tallygram.Error, match="lengths of its arrays disagree"):
        tallygram.load(copy)
    (file := copy / "zarr.json").write_text(file.read_text().replace("context-types", "later"))
    with pytest.raises(tallygram.Error, match="unknown form 'later'"):
        tallygram.load(copy)


@pytest.mark.slow
def test_the_report_shows_the_types_as_text(tmp_path):
    lines = [line.replace("day", "<b>day") for line in two_kinds(600, 0)]
    tallygram.compare(sentences=lines, methods=["dirichlet-mixture"], output=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Typical contexts" in page
    assert "&lt;b&gt;day" in page
    assert "<b>day" not in page


@pytest.mark.slow
def test_wikitext(wikitext, data):
    result = wikitext.fit("dirichlet-mixture").evaluate(data("wikitext-2", "test"))
    assert result.perplexity_without_oov < 300
