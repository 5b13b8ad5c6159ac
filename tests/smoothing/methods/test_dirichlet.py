import math

import numpy as np
import pytest

import tallygram

import reference


def ln_evidence(contexts, u_of):
    """`u_of(context, word)`, and with no word their sum."""
    total = 0.0
    for context, seen in contexts.items():
        alpha = u_of(context, None)
        total += math.lgamma(alpha) - math.lgamma(alpha + sum(seen.values()))
        total += sum(
            math.lgamma(c + u_of(context, w)) - math.lgamma(u_of(context, w))
            for w, c in seen.items()
        )
    return total


def contexts_of(lines, order):
    table = reference.followers(reference.ngrams([line.split(" ") for line in lines], order))
    return {context: seen for context, seen in table.items() if len(context) == order - 1}


def test_a_word_that_follows_many_contexts_has_the_larger_u():
    # MacKay and Peto's example: the two words are equally frequent.
    lines = [f"{word} you see" for word in "abcdefgh"] * 3 + ["a b c", "c a b", "d e", "e f d"]
    model = tallygram.train(sentences=lines, order=2, method="dirichlet")
    assert model.probability("you") > 3 * model.probability("see")


def test_u_is_at_the_maximum_of_the_evidence(statistics, lines):
    model = statistics.fit("dirichlet", order=2)
    fitted, contexts = model.info()["parameters"], contexts_of(lines, 2)
    mean = dict(zip(model.vocabulary, model.distribution(), strict=True))
    assert mean.pop("<unk>") == min(mean.values())
    best = {word: p * fitted["alpha"] / sum(mean.values()) for word, p in mean.items()}

    def evidence(u):
        alpha = sum(u.values())
        return ln_evidence(contexts, lambda _, word: u.get(word, alpha))

    assert evidence(best) == pytest.approx(fitted["ln_evidence"], abs=1e-4)
    for factor in (0.98, 1.02):
        assert evidence({word: u * factor for word, u in best.items()}) < evidence(best)
        for word in list(best)[::40]:
            assert evidence(best | {word: best[word] * factor}) < evidence(best)


def test_each_trigram_alpha_is_at_the_maximum_given_the_bigrams(statistics, lines):
    model = statistics.fit("dirichlet", order=3)
    alphas = model.info()["parameters"]["alphas_by_order"]["3"]
    for bucket in (1, 2, 3):
        contexts = contexts_of(lines, 3).items()
        chosen = {h: seen for h, seen in contexts if sum(seen.values()).bit_length() == bucket + 1}
        evidence = [
            ln_evidence(chosen, lambda h, w, a=a: a * (model.probability(w, h[1:]) if w else 1))
            for a in alphas[bucket] * np.array([0.95, 1, 1.05])
        ]
        assert np.argmax(evidence) == 1


def test_wikitext(wikitext, data):
    model, test = wikitext.fit("dirichlet", order=2), data("wikitext-2", "test")
    assert model.info()["parameters"]["alpha"] == pytest.approx(179.626152, rel=1e-6)
    assert model.info()["parameters"]["ln_evidence"] == pytest.approx(-12613989.293, abs=0.01)
    result = model.evaluate(test)
    assert result.perplexity == pytest.approx(321.40027, rel=1e-6)
    assert result.perplexity_without_oov == pytest.approx(375.39883, rel=1e-6)
    assert wikitext.fit("dirichlet", order=3).evaluate(test).perplexity < result.perplexity
