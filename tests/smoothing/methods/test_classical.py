"""The methods that are one formula of the counts."""

from collections import Counter

import numpy as np
import pytest

import tallygram
from smoothing.estimators.frequencies import simple_good_turing
from smoothing.methods.katz import katz_ratios
from smoothing.studies.church_gale.basic import turing

import reference


@pytest.mark.parametrize(
    ("method", "order", "perplexity", "without_oov"),
    [
        ("add:lambda=0.01", 2, 511.34133, 591.45192),
        ("add:lambda=0.01", 3, 3352.2220, 3639.2348),
        ("backoff-add:lambda=0.001", 2, 368.09094, 435.80252),
        ("backoff-add:lambda=0.001", 3, 401.79650, 480.48713),
        ("witten-bell", 2, 293.71937, 338.78564),
        ("witten-bell", 3, 282.12728, 322.95953),
    ],
)
def test_wikitext(wikitext, data, method, order, perplexity, without_oov):
    result = wikitext.fit(method, order=order).evaluate(data("wikitext-2", "test"))
    assert (result.tokens, result.oov) == (244_102, 15_218)
    assert result.perplexity == pytest.approx(perplexity, rel=1e-6)
    assert result.perplexity_without_oov == pytest.approx(without_oov, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "mass", "slope"),
    [("prosody", 0.003883244, -1.389374), ("chinese-plurals", 0.04090978, -1.964591)],
)
def test_gale_and_sampsons_tables(data, name, mass, slope):
    r, sizes, expected = np.loadtxt(data("good-turing", name)[0], skiprows=1).T
    found = simple_good_turing(r.astype(int), sizes)
    assert (found.unseen_mass, found.slope) == pytest.approx((mass, slope), rel=1e-6)
    np.testing.assert_allclose(found.adjusted, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("count", "total", "printed"),
    [
        (133, 7072, 0.0085),
        (14, 2482, 0.0013),
        (0, 53, 0.00012),
        (1, 5, 0.00023),
        (742, 3310, 0.062),
        (1, 6248, 0.00013),
        (3, 7, 0.00046),
        (70, 6248, 0.0048),
        (4, 99, 0.00057),
        (0, 2211, 0.000092),
    ],
)
def test_nugues_laplace_table(count, total, printed):
    """Table 4.3: a context with the word and one other, in a vocabulary of 8,634."""
    others = [f"w{i}" for i in range(8634 - 5)]
    sentences = ["h w"] * count + ["h x"] * (total - count) + [" ".join(["w", *others])]
    model = tallygram.train(sentences=sentences, order=2, method="add:lambda=1")
    assert len(model.vocabulary) == 8634
    assert float(f"{model.probability('w', 'h'):.2g}") == printed


def test_nugues_good_turing_table():
    sizes = [74_513_701, 37_365, 5820, 2111, 1067, 719, 468, 330, 250, 179]
    adjusted = turing(np.array(sizes, float))
    assert round(adjusted[0], 4) == 0.0005
    assert adjusted[1:].round(2).tolist() == [0.31, 1.09, 2.02, 3.37, 3.91, 4.94, 6.06, 6.44]


def formulas(counts):
    sizes = {n: Counter(c for g, c in counts.items() if len(g) == n) for n in (1, 2, 3)}

    def interpolated(kept, released, lower):
        total = sum(kept.values()) + released
        return {w: (kept.get(w, 0) + released * p) / total for w, p in lower.items()}

    def absolute(seen, lower, n):
        d = sizes[n][1] / (sizes[n][1] + 2 * sizes[n][2])
        return interpolated({w: c - d for w, c in seen.items()}, d * len(seen), lower)

    def katz(seen, lower, n):
        t = sizes[n]
        a = 3 * t[3] / t[1]
        kept = {
            w: c if c > 2 else ((c + 1) * t[c + 1] / t[c] - c * a) / (1 - a)
            for w, c in seen.items()
        }
        freed = sum(seen[w] - kept[w] for w in seen)
        return reference.backed_off(kept, freed or 1, lower)

    def once(seen):
        return max(list(seen.values()).count(1), 1)

    return {
        "mle": lambda seen, lower, n: interpolated(seen, 0, lower),
        "absolute-discount": absolute,
        "katz:k=2": katz,
        "witten-bell": lambda seen, lower, n: reference.backed_off(seen, len(seen), lower),
        "witten-bell:types=singletons": lambda seen, lower, n: reference.backed_off(
            seen, once(seen), lower
        ),
        "witten-bell:interpolate=true": lambda seen, lower, n: interpolated(seen, len(seen), lower),
        "backoff-add:lambda=0.5": lambda seen, lower, n: interpolated(seen, len(lower) / 2, lower),
    }


@pytest.mark.parametrize("method", formulas({}))
def test_each_formula_equals_its_definition(lines, method):
    sentences = [line.split(" ") for line in lines[:80]]
    expected = reference.recursive(sentences, 3, formulas(reference.ngrams(sentences, 3))[method])
    model = tallygram.train(sentences=sentences, method=method)
    assert not model.info()["fallbacks"]
    for line in lines[70:90]:
        words = ["<s>", *(w if w in model else "<unk>" for w in line.split(" "))]
        for context in (tuple(words[max(0, end - 2) : end]) for end in range(1, len(words))):
            theirs = [expected(context)[word] for word in model.vocabulary]
            np.testing.assert_allclose(model.distribution(context), theirs, rtol=1e-5)


def test_katz_frees_the_mass_of_the_singletons():
    sizes = np.array([2_018_046, 449_721, 188_933, 105_668, 68_379, 48_190.0])
    r = np.arange(1, 6)
    assert ((1 - katz_ratios(sizes)) * r) @ sizes[:5] == pytest.approx(sizes[0])


def test_a_context_that_saw_every_word_keeps_its_counts():
    for method in ("witten-bell", "katz"):
        model = tallygram.train(sentences=["a a a <unk> a"], order=2, method=method)
        assert dict(zip(model.vocabulary, model.distribution("a"), strict=True)) == pytest.approx(
            {"a": 0.5, "<unk>": 0.25, "</s>": 0.25}
        )


def test_good_turing_normalizes_each_whole_context_in_its_own_order(statistics, lines):
    counts = reference.ngrams([line.split(" ") for line in lines], 3)
    model, table = statistics.fit("good-turing", order=3), reference.followers(counts)
    size = len(model.vocabulary)
    for context in (("<s>",), tuple(next(g for g in counts if len(g) == 3)[:2])):
        n = len(context) + 1
        r, sizes = np.unique([c for g, c in counts.items() if len(g) == n], return_counts=True)
        adjusted = dict(zip(r, simple_good_turing(r, sizes * 1.0).adjusted, strict=True))
        adjusted[0] = sizes[0] / (size**n - sizes.sum())
        weights = np.array([adjusted[table[context].get(word, 0)] for word in model.vocabulary])
        np.testing.assert_allclose(model.distribution(context), weights / weights.sum(), rtol=1e-5)
    np.testing.assert_allclose(model.distribution(["never", "w1"]), 1 / size, rtol=1e-6)


def test_uniform_and_mle():
    text = {"sentences": ["a b"], "order": 2}
    assert tallygram.train(**text, method="uniform").perplexity("b c a") == pytest.approx(4)
    result = tallygram.train(**text, method="mle").evaluate(sentences=["a b", "c d"])
    assert (result.oov, result.zero_probability_tokens) == (2, 2)
    assert result.to_json()["perplexity"] is None


def test_add_by_evidence_maximizes_it(statistics, lines):
    from scipy.special import gammaln

    model = statistics.fit("add:lambda=evidence", order=3)
    table = reference.followers(reference.ngrams([line.split(" ") for line in lines], 3))
    whole = [list(seen.values()) for h, seen in table.items() if len(h) == 2 or h == ("<s>",)]

    def evidence(x, size=len(model.vocabulary)):  # noqa: B008
        words = sum((gammaln(np.add(seen, x)) - gammaln(x)).sum() for seen in whole)
        return words - sum(gammaln(sum(seen) + x * size) - gammaln(x * size) for seen in whole)

    best = model.info()["parameters"]["lambda"]
    assert evidence(best) > max(evidence(best * 1.01), evidence(best / 1.01))


def test_mackays_solver_equals_the_papers_iteration(statistics, lines):
    ours, exact = (
        statistics.fit(m, order=2).info()["parameters"]
        for m in ("dirichlet:solver=mackay", "dirichlet")
    )
    assert ours["alpha"] == pytest.approx(reference.mackay_alpha([s.split(" ") for s in lines]))
    assert exact["ln_evidence"] > ours["ln_evidence"] > 1.02 * exact["ln_evidence"]
