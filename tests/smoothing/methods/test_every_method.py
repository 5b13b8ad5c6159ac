import random
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import tallygram
from smoothing.registry import METHODS, parse_method

from building import WORDS, corpora

VARIANTS = [
    "deleted-interpolation:buckets=15",
    "add:lambda=evidence",
    "backoff-add:lambda=0.01",
    "witten-bell:types=singletons,interpolate=true",
    "dirichlet:solver=mackay",
    "katz:k=2",
    "enhanced-katz:bins=10",
    "loglinear:variance=100",
]
COMMANDS = ["turn on the light", "turn off the light", "turn on the fan"]
AWKWARD = {
    "one word": ["a"],
    "three lines": COMMANDS,
    "repeated": COMMANDS * 1000,
    "dna": [" ".join(random.Random(i).choices("ACGT", k=100)) for i in range(250)],
}


def assert_normalized(model, contexts):
    for context in contexts:
        distribution = model.distribution(context)
        assert distribution.sum() == pytest.approx(1, abs=1e-5), (model.method, context)
        assert model.method == "mle" or (distribution > 0).all(), (model.method, context)


def suited(order):
    return [name for name, method in METHODS.items() if order in method.orders]


@settings(max_examples=14)
@given(corpora, st.sampled_from([1, 2, 2, 3, 4, 6]), st.lists(st.sampled_from(WORDS), max_size=5))
@example([["a"]], 2, [])
@example([["<unk>"]], 2, ["a"])
def test_sums_to_one_in_every_context(sentences, order, other):
    statistics = tallygram.count(sentences=sentences, order=order)
    seen = [["<s>", *s][:n] for s in sentences[:6] for n in range(len(s) + 2)]
    for method in [*suited(order), *VARIANTS]:
        model = statistics.fit(method)
        assert_normalized(model, [*seen, other, ["never"], ["<unk>"], ["a", "</s>"]])
        one_by_one = [model.probability(word, seen[-1]) for word in model.vocabulary]
        np.testing.assert_allclose(one_by_one, model.distribution(seen[-1]), rtol=1e-12)


@pytest.mark.parametrize("corpus", AWKWARD)
@pytest.mark.slow
def test_awkward_text_trains_and_stays_finite(corpus):
    sentences = AWKWARD[corpus]
    statistics = tallygram.count(sentences=sentences, order=6)
    for order in range(1, 7):
        for method in suited(order):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model = statistics.fit(method, order=order)
            told = [str(warning.message) for warning in caught]
            assert told == [f"{method}: {fallback}" for fallback in model.info()["fallbacks"]]
            assert_normalized(model, [["<s>", *sentences[0].split()[:n]] for n in range(6)])
            result = model.evaluate(sentences=["x y"])
            assert result.oov == 2
            assert np.isfinite(result.perplexity) != (method == "mle")


@pytest.mark.parametrize("method", sorted({*METHODS} - {"uniform", "mle", "witten-bell"}))
def test_a_single_word_is_warned_of(method):
    with pytest.warns(tallygram.DataWarning, match=method):
        tallygram.train(sentences=["a"], order=2, method=method)


@pytest.mark.parametrize("method", suited(20))
def test_the_highest_order(method):
    letters = [list("abracadabra_" * 3 + end) for end in "abcdrab"]
    model = tallygram.train(sentences=letters, order=20, method=method)
    assert_normalized(model, [letters[0][:25], letters[0][:5]])
    assert max(length for _, length, _ in model.full_scores(letters[0])) == 20


@pytest.mark.parametrize("method", METHODS)
def test_listed_words_never_seen_get_a_share(method, lines, tmp_path):
    (tmp_path / "vocab").write_text("w1\nw2\nw3\nabsent\n")
    model = tallygram.train(sentences=lines, order=2, method=method, vocab=tmp_path / "vocab")
    assert sorted(model.vocabulary) == ["</s>", "<unk>", "absent", "w1", "w2", "w3"]
    assert_normalized(model, [["absent"], ["w1"], ["<s>"], ["w9"]])


@pytest.mark.parametrize(
    ("notation", "message"),
    [
        ("kneser-nay", "Did you mean 'kneser-ney'"),
        ("deleted-interpolation:bucket=3", "Did you mean 'buckets'"),
        ("deleted-interpolation:buckets=0", "whole number from 1"),
        ("deleted-interpolation:buckets", "whole number from 1"),
        ("deleted-interpolation:buckets=2,buckets=3", "twice"),
        ("deleted-interpolation:weights=0.5/0.6", "sum 1"),
        ("deleted-interpolation:weights=nan/1", "sum 1"),
        ("add:lambda=0", "above 0, or evidence"),
        ("loglinear:variance=nan", "above 0"),
        ("witten-bell:interpolate=yes", "false or true"),
        ("kneser-ney:d=1", "takes none"),
    ],
)
def test_bad_notation_is_explained(notation, message):
    with pytest.raises(tallygram.UsageError, match=message):
        parse_method(notation)


@pytest.mark.parametrize(
    "notation", [*METHODS, *VARIANTS, "add:lambda=1", "deleted-interpolation:weights=0.6/0.3/0.1"]
)
def test_notation_reads_back(notation):
    assert parse_method(notation).notation == notation
