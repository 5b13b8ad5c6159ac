import math
import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

import tallygram
from pipeline.fitting.gathering import Gatherer
from pipeline.launch import Resources, start_run
from pipeline.running.run import Sizing
from pipeline.stores.statistics import StatisticsStore
from smoothing.methods.clustered_kneser_ney import divisions, exchange
from smoothing.methods.clustered_kneser_ney.divisions import ClassAffinity, Division
from smoothing.methods.clustered_kneser_ney.evidence import (
    AFTER,
    NO_TRAIT,
    Neighbours,
    gather_neighbours,
    spelling_traits,
)
from smoothing.methods.clustered_kneser_ney.method import ClusteredKneserNey, ClusteredSmoother
from smoothing.methods.kneser_ney import KneserNey
from smoothing.statistics.tags import FOLDS, NO_FOLD

from building import classed_lines, contents, use_sizing

METHOD = "clustered-kneser-ney"
TRAINING, TEST = classed_lines(1000), classed_lines(300, seed=1)


@pytest.fixture(scope="module")
def counted():
    return tallygram.count(sentences=TRAINING, order=3)


@pytest.fixture(scope="module")
def model(counted):
    return counted.fit(METHOD)


@pytest.fixture(scope="module")
def gatherer(counted):
    with start_run(Resources()) as run:
        yield Gatherer(StatisticsStore(counted.path), run)


def perplexity(model, sentences=TEST):
    return model.evaluate(sentences=sentences).perplexity_without_oov


def assert_normalized(model):
    for context in [
        [],
        ["<s>"],
        ["never"],
        *(line.split()[:n] for line in TEST[:20] for n in (1, 2)),
    ]:
        distribution = model.distribution(context)
        assert distribution.sum() == pytest.approx(1, abs=1e-5)
        assert (distribution > 0).all()


def test_an_affinity_worked_on_paper():
    # 30 bigrams lead from class 0 to class 1, and 10 from class 1 to class 0. So q is (1/4, 3/4),
    # and the row of class 0 is (0 + 5)/(1/4) = 20 and (30 + 15)/(3/4) = 60, each over 50.
    ratios = divisions._ratios(np.array([[0, 30, 0], [10, 0, 0], [0, 0, 0]]))
    np.testing.assert_allclose(ratios, [[0.4, 1.2, 1], [2, 2 / 3, 1], [1, 1, 1]])
    classes = np.tile(np.array([0, 0, 1], np.uint16), (FOLDS + 1, 1))
    affinity = ClassAffinity.of(
        [Division(classes, np.tile(ratios, (FOLDS + 1, 1, 1)).astype("f4"))]
    )
    # With half of u in each class, that row's mean is 0.8. Then μ = 0.9 gives 0.1 + 0.9·r.
    affinity.scale(np.array([0.2, 0.3, 0.5]))
    affinity.weaken(0.9)
    found = affinity.of_pairs(np.zeros(3, np.uint32), np.arange(3, dtype=np.uint32))
    np.testing.assert_allclose(found, [0.55, 0.55, 1.45], rtol=1e-6)


def test_the_traits_of_spelling():
    words = ["<s>", "</s>", "<unk>", "walking", "talking", "Peking", "Paris", "7", "é"]
    walking, talking, peking, paris, seven, _ = spelling_traits(words)[3:]
    assert walking.tolist() == talking.tolist()
    assert (walking == peking).tolist() == [False, True, True, True]
    assert paris.tolist() == [peking[0], NO_TRAIT, NO_TRAIT, NO_TRAIT]
    assert set(seven) == {NO_TRAIT}


@pytest.mark.parametrize("fold", [2, NO_FOLD])
def test_each_exchange_is_the_best_by_the_likelihood_itself(fold):
    rng, words, size = np.random.default_rng(0), 30, 4
    before, after = np.unique(rng.integers(words, size=(2, 300), dtype=np.uint32), axis=1)
    folds = rng.choice([2, 5, NO_FOLD], len(after)).astype(np.uint8)
    kept = [(v, w) for v, w, f in zip(before, after, folds, strict=True) if f != 2 or fold != 2]

    def table(classes, without=None):
        pairs = np.zeros((size, size))
        for v, w in kept:
            pairs[classes[v], classes[w]] += not v == w == without
        return pairs

    def likelihood(classes, without):
        pairs = table(classes, without) + exchange.PRIOR
        cells, rows, columns = ((m * np.log(m)).sum() for m in (pairs, pairs.sum(0), pairs.sum(1)))
        return cells - rows - columns

    neighbours, traits = (
        Neighbours.of(before, after, folds, words),
        np.full((words, 4), NO_TRAIT, "i2"),
    )
    division = exchange.Exchange(
        neighbours, traits, rng.integers(size, size=words, dtype="u2"), size, fold
    )
    losses = []
    for word in range(words):
        classes = division.run(1, np.arange(words) == word).classes
        tried = [
            likelihood(np.where(np.arange(words) == word, z, classes), word) for z in range(size)
        ]
        losses.append(max(tried) - tried[classes[word]])
        np.testing.assert_array_equal(division.pairs, table(classes))
    # The kernel ignores that a word's two sides may add to one cell, so it can miss a near tie.
    assert np.count_nonzero(losses) <= words // 5
    assert max(losses) < 0.5


def test_the_hidden_classes_are_found(gatherer):
    words = gatherer.store.words.strings()
    found = divisions.divide(gather_neighbours(gatherer), spelling_traits(words), gatherer)
    for division in found[:4]:  # the others have hardly more classes than are hidden
        members = [(z, word[:2]) for z, word in zip(division.classes[-1], words, strict=True)]
        largest = {z: size for (z, _), size in reversed(Counter(members[3:]).most_common())}
        assert sum(largest.values()) > 0.85 * len(words)


def test_a_deleted_fold_takes_its_bigrams_and_its_words_with_it():
    lines = [*TRAINING[:-1], "k0w0 unique k2w0"]
    counted = tallygram.count(sentences=lines, order=2)
    with start_run(Resources()) as run:
        gatherer = Gatherer(StatisticsStore(counted.path), run)
        neighbours, words = gather_neighbours(gatherer), gatherer.store.words.strings()
        [division, *_] = divisions.divide(neighbours, spelling_traits(words), gatherer)
    marked = [["<s>", *line.split(), "</s>"] for line in lines]
    pairs = [pair for sentence in marked for pair in pairwise(sentence)]
    rest = {pair for i, pair in enumerate(pairs) if i * FOLDS // len(pairs) != FOLDS - 1}
    assert np.count_nonzero(neighbours.fold[AFTER] != FOLDS - 1) == len(rest)
    unknown = division.ratios.shape[1] - 1
    lacks = division.classes[:, words.index("unique")] == unknown
    assert np.flatnonzero(lacks).tolist() == [FOLDS - 1]


def test_the_smoother_equals_the_formula_over_the_whole_vocabulary(gatherer):
    affinity, plain = ClusteredKneserNey().fit(gatherer, 3).affinity, KneserNey().fit(gatherer, 3)
    affinity.scale(u := plain.smoother.unigram)
    [partition], ids = (
        (p.read(3, True) for p in gatherer.store.partitions),
        np.arange(len(u), dtype="u4"),
    )
    ratios = affinity.of_rows(ids, np.full(len(u), len(u))).reshape(len(u), -1)
    np.testing.assert_allclose(ratios[5], affinity.of_pairs(np.full_like(ids, 5), ids), rtol=1e-6)
    np.testing.assert_allclose(ratios @ u, 1, rtol=1e-6)
    two, three = partition.levels
    old_two, old_three = plain.smoother.estimates(partition, 3)
    new_two, new_three = ClusteredSmoother(u, plain.smoother, affinity).estimates(partition, 3)

    def over_vocabulary(level, h, estimate, lower):
        own, dense = slice(*level.followers[h : h + 2]), estimate.backoff[h] * lower
        dense[level.word[own]] = estimate.probability[own]
        return dense, level.word[own]

    for h in range(0, len(three.context_word), 97):
        v = three.parent[h]
        old, _ = over_vocabulary(two, v, old_two, u)
        new, seen = over_vocabulary(two, v, new_two, u)
        wanted = old + old_two.backoff[v] * u * (ratios[two.context_word[v]] - 1)
        np.testing.assert_allclose(new[seen], wanted[seen], rtol=1e-5)
        own = over_vocabulary(three, h, old_three, old)[0] - old_three.backoff[h] * old
        found = over_vocabulary(three, h, new_three, new)[0]
        np.testing.assert_allclose(found, own + old_three.backoff[h] * new, atol=1e-12)
        assert found.sum() == pytest.approx(1)


def test_it_gains_with_as_many_ngrams_as_kneser_ney(counted, model, tmp_path):
    enhanced, info = counted.fit("enhanced-kneser-ney"), model.info()
    assert sum(info["ngrams"]) == sum(enhanced.info()["ngrams"])
    assert info["ngrams"][1] > enhanced.info()["ngrams"][1]
    assert perplexity(model) < 0.9 * perplexity(enhanced)
    assert_normalized(model)
    model.save(tmp_path / "model.arpa")
    assert perplexity(tallygram.load(tmp_path / "model.arpa")) == pytest.approx(perplexity(model))


def test_an_unknown_word_is_followed_as_rare_words_are():
    lines = [f"{line} rare{i} k0w0" if i % 5 == 0 else line for i, line in enumerate(TRAINING)]
    model = tallygram.train(sentences=lines, method=METHOD)
    after_unknown = sum(model.probability(w, ["never"]) for w in model.vocabulary if "k0" in w)
    assert after_unknown > 0.6  # of one class in eight


@pytest.mark.slow
def test_limits_count_from_the_size_of_kneser_ney(counted, model):
    size = sum(model.info()["ngrams"])
    for limit, wanted in (("30%", size * 3 // 10), (size + 500, size + 500)):
        ours, theirs = (counted.fit(m, max_ngrams=limit) for m in (METHOD, "enhanced-kneser-ney"))
        assert sum(ours.info()["ngrams"]) == wanted
        assert perplexity(ours) < perplexity(theirs)
        assert_normalized(ours)


@pytest.mark.slow
def test_other_options_go_with_it(counted, model, tmp_path):
    (tmp_path / "tuning").write_text("\n".join(classed_lines(300, seed=2)))
    tuned = counted.fit(METHOD, tune=tmp_path / "tuning", spelling_model=2)
    assert "tuning_strength" in tuned.info()["parameters"]
    assert perplexity(tuned) == pytest.approx(perplexity(model), rel=0.02)
    assert tuned.score("k1w100") > tuned.score("zzzzzz")
    with pytest.warns(tallygram.DataWarning, match="no new bigrams"):
        by_counts = counted.fit(METHOD, prune="0,1")
    assert by_counts.info()["ngrams"] == counted.fit(prune="0,1").info()["ngrams"]
    assert_normalized(by_counts)


@pytest.mark.slow
def test_the_division_of_the_work_does_not_matter(model, monkeypatch):
    use_sizing(monkeypatch, Sizing(9000, 150, 150))  # so that there are trunks and branches
    divided = tallygram.train(sentences=TRAINING, method=METHOD, workers=1)
    assert contents(divided.path) == contents(model.path)


@pytest.mark.slow
def test_worker_processes_make_the_same_model(counted, model, client):
    assert contents(counted.fit(METHOD, client=client).path) == contents(model.path)


@pytest.mark.slow
def test_wikitext(wikitext, data):
    model = wikitext.fit(METHOD, order=5)
    assert sum(model.info()["ngrams"]) == 5_760_819
    assert model.evaluate(data("wikitext-2", "test")).perplexity <= 0.86 * 224.8


def test_a_copied_third_of_the_text_does_not_hide_the_gain(counted):
    model = tallygram.train(sentences=TRAINING + TRAINING[:333], method=METHOD)
    assert perplexity(model) < 0.95 * perplexity(counted.fit())
    assert not any("plain Kneser-Ney" in fallback for fallback in model.info()["fallbacks"])


def test_words_in_random_order_give_enhanced_kneser_ney():
    words = " ".join(TRAINING).split()
    random.Random(0).shuffle(words)
    counted = tallygram.count(sentences=[words[i : i + 7] for i in range(0, len(words), 7)])
    with pytest.warns(tallygram.DataWarning, match="word classes gain too little"):
        ours = counted.fit(METHOD)
    assert contents(ours.path) == contents(counted.fit("enhanced-kneser-ney").path)


def test_the_report_shows_classes_and_new_bigrams(gatherer):
    classes, bigrams, *_ = ClusteredKneserNey().fit(gatherer, 3).charts
    assert any(len({word[:2] for word in row[0].split()}) == 1 for row in classes.rows)
    assert len(bigrams.rows) >= 10
    for bigram, ratio in bigrams.rows:
        v, w = bigram.split()
        assert not any(f" {bigram} " in f" <s> {line} </s> " for line in TRAINING)
        assert v == "<s>" or w == "</s>" or (int(w[1]) - int(v[1])) % 8 in (1, 3)
        assert math.isfinite(float(ratio))
