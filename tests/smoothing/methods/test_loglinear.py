import math

import numpy as np
import pytest

import tallygram
from pipeline.fitting.gathering import Gatherer
from pipeline.launch import Resources, start_run
from pipeline.running.run import Sizing
from pipeline.stores.statistics import StatisticsStore
from smoothing.methods.loglinear import method as loglinear
from smoothing.methods.loglinear.corpus import gather_corpus
from smoothing.methods.loglinear.likelihood import log_likelihood, normalizers
from smoothing.methods.loglinear.preconditioner import Preconditioner

import reference
from building import use_sizing


@pytest.fixture(scope="module")
def corpus(lines):
    statistics = tallygram.count(sentences=lines[:30], order=4)
    with start_run(Resources()) as run:
        return gather_corpus(Gatherer(StatisticsStore(statistics.path), run), 4, None)


@pytest.fixture
def theta(corpus):
    return np.random.default_rng(0).normal(size=len(corpus.features.suffix))


def test_the_normalizers_equal_the_plain_sums_over_the_vocabulary(corpus, theta):
    suffix, context, parent, words = corpus.features
    word = np.arange(len(suffix))
    while word.max() > words:
        word = np.where(word > words, suffix[word], word)
    plain = []
    for h in range(1, len(parent)):
        score = np.zeros(words + 1)
        while h:
            score[word[context == h]] += theta[context == h]
            h = parent[h]
        plain.append(np.exp(score[1:]).sum())
    np.testing.assert_allclose(normalizers(corpus.features, theta)[1][1:], plain)


@pytest.mark.parametrize("text", ["training", "held_out"])
def test_the_gradient_agrees_with_finite_differences(corpus, theta, text):
    def value(at):
        return log_likelihood(corpus.features, at, getattr(corpus, text))

    steps = np.eye(len(theta))[1:] * 1e-5
    differences = [(value(theta + step)[0] - value(theta - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(value(theta)[1][1:], differences, atol=1e-6)


def test_the_change_of_variables_carries_the_gradient_back(corpus, theta):
    features, rest = corpus.features, corpus.training.matches - corpus.held_out.matches
    preconditioner = Preconditioner.of(features, rest, 2)
    point = np.random.default_rng(1).normal(size=preconditioner.size)
    moved = preconditioner.theta(features, point, np.zeros_like(theta))
    assert moved @ theta == pytest.approx(
        point @ preconditioner.gradient(features, theta), rel=1e-4
    )
    assert not moved[rest == 0].any()


def test_the_model_is_at_the_maximum(lines):
    """There each weight is σ² times its n-gram's count less the expected one."""
    sentences, variance = [line.split(" ") for line in lines[:40]], 1.5
    model = tallygram.train(sentences=sentences, method=f"loglinear:variance={variance}")
    counts, column = reference.ngrams(sentences, 3), {w: i for i, w in enumerate(model.vocabulary)}
    contexts = [
        ("<s>", *s)[max(0, end - 2) : end] for s in sentences for end in range(1, len(s) + 2)
    ]
    predicted = {h: model.distribution(h) for h in contexts}

    def weight(gram):
        fitting = (h for h in contexts if h[len(h) + 1 - len(gram) :] == gram[:-1])
        return variance * (counts[gram] - sum(predicted[h][column[gram[-1]]] for h in fitting))

    for h in contexts[:12]:
        grams = ([(*h[i:], w) for i in range(len(h) + 1)] for w in model.vocabulary)
        u = np.exp([sum(weight(g) for g in chain if g in counts) for chain in grams])
        np.testing.assert_allclose(predicted[h], u / u.sum(), rtol=0.02)


@pytest.mark.parametrize("sizing", [Sizing(), Sizing(600, 30, 30)], ids=["whole", "trunks"])
def test_the_weights_shown_are_the_extremes_of_those_in_the_model(lines, sizing, monkeypatch):
    use_sizing(monkeypatch, sizing)
    sentences = [line.split(" ") for line in lines[:40]]
    model = tallygram.train(sentences=sentences, method="loglinear:variance=1.5")
    parameters, probability = model.info()["parameters"], model.probability

    def weight(*gram):
        *context, word = gram
        if not context:
            return math.log(probability(word) * parameters["normalizer"])
        seen, unseen = (probability(w, context) / probability(w, context[1:]) for w in (word, "?"))
        return math.log(seen / unseen)

    assert weight("<unk>") == pytest.approx(0, abs=1e-5)
    for n in 1, 2, 3:
        weights = {" ".join(g): weight(*g) for g in reference.ngrams(sentences, n) if len(g) == n}
        for end, falling in ("largest", True), ("smallest", False):
            shown = parameters["weights"][str(n)][end]
            assert shown == pytest.approx({gram: weights[gram] for gram in shown}, abs=1e-3)
            extremes = sorted(weights.values(), reverse=falling)[:5]
            assert list(shown.values()) == pytest.approx(extremes, abs=1e-3)


def test_the_report_and_info_show_the_weights_as_text(command, tmp_path):
    sentences = [["<i>\x1b\n"], ["a"]] * 100
    tallygram.compare(sentences=sentences, methods=["loglinear"], order=4, output=tmp_path / "c")
    page = (tmp_path / "c/report.html").read_text("utf-8")
    assert [f"Weights of order {n}" in page for n in (1, 2, 3, 4)] == [True, True, True, False]
    assert "<td>&lt;s&gt; a</td>" in page
    assert "<i>" not in page
    assert "<s> <i>\\x1b\\n:" in command(f"info {tmp_path}/c/model.zarr")


def test_too_little_memory_is_refused_with_the_need(statistics, tmp_path, monkeypatch):
    monkeypatch.setattr(loglinear, "BYTES_PER_NGRAM", 5000)  # as if the corpus were larger
    with pytest.raises(tallygram.Error, match=r"loglinear on .* needs at least 4\d0MB"):
        statistics.fit("loglinear", memory="400MB", output=tmp_path / "m")
    assert not list(tmp_path.iterdir())
    assert statistics.fit("loglinear:variance=1", memory="1GB", order=2).order == 2


@pytest.mark.slow
def test_on_wikitext_it_converges_and_beats_witten_bell(wikitext, data):
    model = wikitext.fit("loglinear", order=3)
    assert not model.info()["fallbacks"]
    assert model.evaluate(data("wikitext-2", "test")).perplexity < 282.127
