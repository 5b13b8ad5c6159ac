"""Parameters that are left out, fitted on deleted blocks or on a tuning text."""

import numpy as np
import pytest

import tallygram
from pipeline.fitting import gathering
from smoothing.estimators import held_out


@pytest.fixture(scope="module")
def training(lines):
    return tallygram.count(sentences=lines[:1200])


@pytest.fixture
def tuning(lines, tmp_path):
    (tmp_path / "tuning").write_text("\n".join([*lines[1200:], "never seen w1"]), "utf-8")
    return tmp_path / "tuning"


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("method", "name", "step"),
    [("add", "lambda", 1.02), ("backoff-add", "lambda", 1.02), ("loglinear", "variance", 1.4)],
)
def test_no_value_nearby_suits_the_tuning_text_better(training, tuning, order, method, name, step):
    model = training.fit(method, order=order, tune=tuning)
    best, result = model.info()["parameters"][name], model.evaluate(tuning)
    assert model.info()["tuning_tokens"] == result.tokens - result.oov
    for value in (best * step, best / step):
        other = training.fit(f"{method}:{name}={value}", order=order)
        key = "perplexity" if order == 1 and name == "lambda" else "perplexity_without_oov"
        assert getattr(result, key) < getattr(other.evaluate(tuning), key)


def test_flat_weights_are_fitted_on_the_tuning_text_and_can_be_given_back(training, tuning):
    def perplexity(method, **more):
        model = training.fit(f"deleted-interpolation:{method}", order=2, **more)
        return model.evaluate(tuning).perplexity_without_oov, model.info()["parameters"]["weights"]

    best, (own, lower) = perplexity("buckets=1", tune=tuning)
    assert perplexity(f"weights={own}/{lower}")[0] == pytest.approx(best)
    assert best < min(perplexity(f"weights={own + d}/{lower - d}")[0] for d in (0.01, -0.01))


def test_interpolation_tuned_on_a_text_suits_it_better_at_every_order(training, tuning):
    plain, tuned = (training.fit("deleted-interpolation", tune=t) for t in (None, tuning))
    assert (
        tuned.evaluate(tuning).perplexity_without_oov
        < plain.evaluate(tuning).perplexity_without_oov
    )


def test_a_short_tuning_text_is_warned_of_and_ruins_nothing(training, lines, tuning, tmp_path):
    (tmp_path / "short").write_text(lines[0], "utf-8")
    with pytest.warns(tallygram.DataWarning, match="too few to rely on"):
        model = training.fit("deleted-interpolation", tune=tmp_path / "short")
    assert model.evaluate(tuning).perplexity < 2 * training.fit().evaluate(tuning).perplexity


def test_unknown_words_are_tuned_on_only_where_training_had_them(lines, tuning):
    models = [
        tallygram.train(sentences=lines, method="add", tune=tuning, min_count=k) for k in (1, 9)
    ]
    tokens = models[0].evaluate(tuning).tokens
    assert [model.info()["tuning_tokens"] for model in models] == [tokens - 2, tokens]


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("method", ["add", "backoff-add"])
def test_deleted_blocks_are_those_of_training_without_each(lines, tmp_path, method, order):
    text = lines[:200]
    if order > 1:  # so that each block has every word
        text = [" ".join(w[:2] if w[0] == "w" else "w1" for w in line.split(" ")) for line in text]
    model = tallygram.train(sentences=text, method=method, order=order, blocks=2)
    (tmp_path / "vocab").write_text("\n".join(model.vocabulary), "utf-8")
    halves = [tallygram.count(sentences=text[i::2], vocab=tmp_path / "vocab") for i in (1, 0)]

    def likelihood(value):
        models = (half.fit(f"{method}:lambda={value}", order=order) for half in halves)
        return sum(m.score_many(text[i::2]).sum() for i, m in enumerate(models))

    best = model.info()["parameters"]["lambda"]
    assert likelihood(best) > max(likelihood(best * 1.03), likelihood(best / 1.03))


def test_a_sample_of_a_large_text_gives_nearly_the_same(training, tuning, monkeypatch):
    def fitted():
        models = (training.fit("backoff-add", tune=tune).info() for tune in (None, tuning))
        return [(info["parameters"]["lambda"], info["tuning_tokens"]) for info in models]

    whole = fitted()
    monkeypatch.setattr(held_out, "SAMPLED_TOKENS", 2500)
    monkeypatch.setattr(gathering, "TUNING_TOKENS", 1200)
    sampled = fitted()
    assert sampled[0][0] != whole[0][0]
    assert sampled[1][1] == pytest.approx(whole[1][1] / 2, rel=0.1)
    np.testing.assert_allclose([s[0] for s in sampled], [w[0] for w in whole], rtol=0.15)


def test_a_tuning_text_that_cannot_help_is_warned_of(text):
    with pytest.warns(tallygram.DataWarning, match="no effect"):
        assert tallygram.train(sentences=["a"], tune=text).info()["tuning_tokens"] is None
    with pytest.warns(tallygram.DataWarning, match="no effect"):
        tallygram.train(sentences=["a"], method="deleted-interpolation", order=1, tune=text)
    with pytest.warns(tallygram.DataWarning, match="tuning file is also training text"):
        tallygram.train(text, method="add", tune=text)
