import pytest
from hypothesis import given
from hypothesis import strategies as st

import tallygram

import reference
from building import corpora


def test_a_case_worked_on_paper():
    # The fallback discounts apply. Adjusted unigrams: a 1, b 1, </s> 2, so γ = 2/4 and V = 4.
    model = tallygram.train(sentences=["a b", "a"], order=2)
    p_b = 0.5 / 4 + 0.5 / 4
    assert model.probability("b") == pytest.approx(p_b)
    assert model.probability("<unk>") == pytest.approx(0.5 / 4)
    assert model.probability("b", ["a"]) == pytest.approx(0.5 / 2 + 0.5 * p_b)
    assert model.probability("b", ["<s>"]) == pytest.approx(1 / 2 * p_b)


def assert_as_defined(model, sentences, tests):
    expected = reference.kneser_ney(sentences, model.order)
    for sentence in tests:
        tokens = ["<s>", *(w if w in model else "<unk>" for w in sentence), "</s>"]
        for i, (log10, _, _) in enumerate(model.full_scores(sentence), 1):
            context = tuple(tokens[max(0, i - model.order + 1) : i])
            assert 10**log10 == pytest.approx(expected(tokens[i], context), rel=1e-5)


@given(corpora, corpora, st.integers(1, 6))
def test_small_corpora_follow_the_definition(sentences, others, order):
    assert_as_defined(
        tallygram.train(sentences=sentences, order=order), sentences, sentences + others
    )


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_any_lower_order_follows_from_the_same_counts(statistics, lines, order):
    sentences = [line.split(" ") for line in lines]
    tests = sentences[:20] + [sentence[::-1] for sentence in sentences[:20]]
    assert_as_defined(statistics.fit(order=order), sentences, tests)


@pytest.mark.parametrize(
    ("order", "perplexity", "without_oov"),
    [
        (1, 926.04348, 1145.09334),
        (2, 269.85702, 312.54999),
        (3, 230.88610, 265.54441),
        (5, 224.81135, 258.38632),
    ],
)
def test_wikitext(wikitext, data, order, perplexity, without_oov):
    result = wikitext.fit(order=order).evaluate(data("wikitext-2", "test"))
    assert (result.tokens, result.oov) == (244_102, 15_218)
    assert result.perplexity == pytest.approx(perplexity, rel=1e-6)
    assert result.perplexity_without_oov == pytest.approx(without_oov, rel=1e-6)


# What KenLM's lmplz and query print for the books.
NGRAMS = [235_322, 4_578_228, 16_600_098, 28_884_298, 34_999_826]
LOWER_DISCOUNTS = [
    [0.640597, 1.03372, 1.38955],
    [0.724439, 1.0811, 1.38326],
    [0.815763, 1.13062, 1.35698],
    [0.893056, 1.21525, 1.38874],
]


@pytest.mark.parametrize(
    ("order", "perplexity", "without_oov", "top_discounts"),
    [
        (2, 198.0592, 177.0426, [0.701851, 1.08543, 1.36581]),
        (3, 145.1648, 129.3134, [0.796078, 1.11596, 1.30785]),
        (5, 137.5191, 122.4383, [0.933433, 1.2884, 1.34602]),
    ],
)
@pytest.mark.slow
def test_the_books_give_kenlms_figures(data, order, perplexity, without_oov, top_discounts):
    model = tallygram.train(data("books", "train"), order=order)
    assert model.info()["ngrams"] == NGRAMS[:order]
    expected = [*LOWER_DISCOUNTS[: order - 1], top_discounts]
    assert model.info()["parameters"]["discounts"] == [pytest.approx(d, abs=1e-5) for d in expected]
    result = model.evaluate(data("books", "test"))
    assert (result.tokens, result.oov) == (2_100_668, 18_468)
    assert result.perplexity == pytest.approx(perplexity, abs=1e-4)
    assert result.perplexity_without_oov == pytest.approx(without_oov, abs=1e-4)
