"""Methods that users write against `tallygram.NgramLevel`."""

import re
from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

import tallygram
from pipeline.running.run import Sizing
from smoothing.registry import METHODS, parse_method

import reference
from building import contents, corpora, use_sizing


def absolute(level, discount=None):
    n1, n2 = level.counts_of_counts([1, 2])
    discount = discount or (n1 / (n1 + 2 * n2) if n1 and n2 else 0.5)
    total = level.total(level.counts)
    backoff = discount * level.total(1) / total
    return (level.counts - discount) / total + backoff * level.lower, backoff


def witten_bell(level, interpolate=False):
    shares = level.counts / (level.total(level.counts) + level.total(1))
    return level.interpolate(shares) if interpolate else level.back_off(shares)


def kneser_ney(level):
    k, counts = np.arange(1, 4), level.adjusted_counts
    n = level.counts_of_counts(np.arange(1, 5), adjusted=True)
    discounts = k - (k + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:3] if n[:3].all() else 0 * k
    if not ((discounts > 0) & (discounts <= k)).all():
        discounts = k / 2
    return level.interpolate((counts - discounts[np.minimum(counts, 3) - 1]) / level.total(counts))


@pytest.fixture(autouse=True)
def _registered():
    for function in (absolute, witten_bell, kneser_ney):
        tallygram.register_method(function.__name__, function)


def scores(model, lines):
    return model.score_many([*lines[:150], *(line[::-1] for line in lines[:30]), "w1 new w2 w1"])


def test_a_case_on_paper():
    # The unigrams a, b and </s> have the counts 2, 1 and 1, and <unk> makes four words.
    model = tallygram.train(sentences=["a a b"], order=2, method="absolute:discount=0.5")
    a, unknown = 1.5 / 4 + 3 / 8 / 4, 3 / 8 / 4
    assert model.probability("a") == pytest.approx(a)
    assert model.probability("a", "a") == pytest.approx(0.5 / 2 + 0.5 * a)
    assert model.probability("new", "a") == pytest.approx(0.5 * unknown)
    assert model.info()["parameters"] == {"discount": 0.5}


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(
    ("own", "ours"),
    [
        ("kneser_ney", "kneser-ney"),
        ("absolute", "absolute-discount"),
        ("witten_bell", "witten-bell"),
        ("witten_bell:interpolate=true", "witten-bell:interpolate=true"),
    ],
)
def test_the_classic_methods_equal_the_built_in_ones(statistics, lines, own, ours, order):
    model = statistics.fit(own, order=order)
    assert model.method == own
    assert scores(model, lines) == pytest.approx(scores(statistics.fit(ours, order=order), lines))


@settings(max_examples=8)
@given(corpora)
def test_a_level_has_the_counts_of_the_slow_reference(sentences):
    seen = {}

    def noting(level):
        assert (level.highest_order, level.vocabulary_size) == (3, len(words | {"<unk>"}))
        r = np.arange(300)
        sizes = [level.counts_of_counts(r, adjusted).tolist() for adjusted in (False, True)]
        rows = zip(level.counts, level.adjusted_counts, level.total(level.counts), strict=True)
        seen.setdefault(level.order, (sorted(rows), sizes))  # a later call has only a part
        return witten_bell(level)

    words = {"</s>", *(word for sentence in sentences for word in sentence)}
    tallygram.register_method("noting", noting)
    tallygram.train(sentences=sentences, method="noting", workers=1)
    counts = reference.ngrams(sentences, 3)
    adjusted, followers = reference.adjusted(counts, 3), reference.followers(counts)
    for order, (rows, sizes) in seen.items():
        grams = [gram for gram in counts if len(gram) == order]
        assert rows == sorted(
            (counts[g], adjusted[g], sum(followers[g[:-1]].values())) for g in grams
        )
        tables = [Counter(table[g] for g in grams) for table in (counts, adjusted)]
        assert sizes == [[table[r] for r in range(300)] for table in tables]
    assert sorted(seen) == [1, 2, 3]


def test_the_division_of_the_work_changes_nothing(lines, monkeypatch):
    whole = tallygram.train(sentences=lines[:300], order=4, method="kneser_ney")
    use_sizing(monkeypatch, Sizing(2000, 200, 200))  # so that there are trunks and branches
    divided = tallygram.train(sentences=lines[:300], order=4, method="kneser_ney")
    assert contents(divided.path) == contents(whole.path)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "arpa"},
        {"prune": "0,1,1", "spelling_model": 2},
        {"vocab_size": 3},  # here some contexts are followed by every word
        pytest.param({"format": "kenlm"}, marks=pytest.mark.slow),
        pytest.param({"format": "kenlm-trie", "max_ngrams": "40%"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_it_is_pruned_and_written_as_a_built_in_method_is(text, lines, tmp_path, options):
    for name in ("witten_bell", "witten-bell"):
        tallygram.train(text, method=name, output=tmp_path / name, **options)
    own, ours = (tallygram.load(tmp_path / name) for name in ("witten_bell", "witten-bell"))
    assert scores(own, lines) == pytest.approx(scores(ours, lines), rel=1e-5)


def test_it_is_fitted_from_files_of_counts(statistics, lines, model, tmp_path):
    statistics.export(tmp_path / "counts.tsv")
    own = tallygram.train(tmp_path / "counts.tsv", from_counts=True, method="kneser_ney")
    assert scores(own, lines) == pytest.approx(scores(model, lines))


@pytest.mark.slow
def test_compare_includes_the_registered_methods_unless_others_are_named(lines, tmp_path):
    rows = tallygram.compare(sentences=lines[:300], order=1, output=tmp_path / "o")
    found = {row["method"]: row["perplexity"] for row in rows}
    assert found["kneser_ney"] == pytest.approx(found["kneser-ney"])
    rows = tallygram.compare(sentences=lines[:300], methods="katz", output=tmp_path / "named")
    assert [row["method"] for row in rows] == ["katz"]


def test_options_have_the_types_of_their_defaults():
    def options(level, D=0.5, k=5, on=False, kind="a", lambda_=None, table=(1, 2), *more): ...

    tallygram.register_method("Mine", partial(options, k=6))
    method = parse_method("MINE: lambda=2, kind=B, d=1e-1, on=True, k=6")
    assert method.changed == (("d", 0.1), ("on", True), ("kind", "b"), ("lambda", 2.0))
    assert method.notation == "mine:d=0.1,on=true,kind=b,lambda=2"
    assert parse_method(method.notation) == method != parse_method("mine")
    for notation, message in {
        "mine:k=0.5": "k must be a whole number, since its default is 6",
        "mine:d=nan": "d must be a number",
        "mine:on=1": "true or false",
        "mine:table=1": "Choose from: d, k, on, kind, lambda",
        "mien": "Did you mean 'mine'",
        "mine.py": "is a file.*\n.*register_method",
    }.items():
        with pytest.raises(tallygram.UsageError, match=message):
            parse_method(notation)


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        *(
            (name.upper(), absolute, "tallygram's own")
            for name in (*METHODS, "imported", "mixture")
        ),
        ("a:b", absolute, "cannot name a method"),
        ("", absolute, "cannot name a method"),
        (absolute, "mine", "a name and then a function"),
        ("mine", 3, "must be a function of a level, but it is 3"),
        ("mine", lambda: 0, "must be a function of a level"),
        ("mine", lambda level, discount: 0, "missing a required argument: 'discount'"),
        ("mine", lambda level, d=1, D=2: 0, "would be one option"),
    ],
)
def test_a_bad_registration_is_refused(name, function, message):
    with pytest.raises(tallygram.UsageError, match=message):
        tallygram.register_method(name, function)


def spoiled(change):
    """Make a method that is right, except that `change` alters its trigrams."""

    def function(level):
        probability, backoff = absolute(level, 0.5)
        return change(level, probability, backoff) if level.order == 3 else (probability, backoff)

    return function


def at_four(level, values, others):
    """Only the context "x y" has the count 4."""
    return np.where(level.total(level.counts) == 4, values, others)


PLACE = r"after the context 'x y' \(order 3\)"
FAULTS = {
    rf"does not sum to one {PLACE}: the sum is 1\.2\.": lambda level, p, b: (
        p + at_four(level, 0.1, 0),
        b,
    ),
    rf"does not sum to one {PLACE}: the sum is 0\.9": lambda level, p, b: (p, at_four(level, 0, b)),
    rf"a probability of nan {PLACE}": lambda level, p, b: (at_four(level, np.nan, p), b),
    rf"a probability of -1 {PLACE}": lambda level, p, b: (at_four(level, -1, p), b),
    rf"a backoff weight of inf {PLACE}": lambda level, p, b: (p, at_four(level, np.inf, b)),
    rf"a backoff weight of -\S+ {PLACE}.* get 1\.5 in all": lambda level, p, b: level.back_off(
        at_four(level, 0.75, p)
    ),
    rf"both \d and \d as the backoff weight {PLACE}": lambda level, p, b: (
        p,
        at_four(level, level.counts, b),
    ),
    r"returned None for \d+ n-grams of order 3": lambda level, p, b: None,
    r"returned an array of shape \(\d+,\) for": lambda level, p, b: p,
    r"shape \(\d+, 1\) and an array": lambda level, p, b: (p[:, None], b),
    r"and an array of shape \(1,\) for": lambda level, p, b: (p, b[:1]),
    r"and a value of type str": lambda level, p, b: (p, "b"),
    r"one for each of the \d+ n-grams, but got": lambda level, p, b: level.total([1, 2]),
    r"read-only": lambda level, p, b: level.counts.fill(1),
    r"depending on which other contexts": lambda level, p, b: absolute(level, 1 / len(p)),
}


@pytest.fixture(scope="module")
def small():
    return tallygram.count(sentences=["a x y p", "b x y p", "c x y p", "d x y q"])


@pytest.mark.parametrize("message", FAULTS)
def test_a_wrong_result_is_explained_and_leaves_no_model(small, message, tmp_path):
    tallygram.register_method("wrong", spoiled(FAULTS[message]))
    with pytest.raises(tallygram.Error, match=f"(?s)^wrong .*{message}"):
        small.fit("wrong", output=tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_the_unigrams_are_checked_too(small):
    tallygram.register_method("half", lambda level: (level.counts / 40, 0))
    with pytest.raises(tallygram.Error, match=r"sum to one at order 1: the sum is 0\.5\."):
        small.fit("half")


def test_an_exception_comes_with_the_users_own_traceback(small):
    def reads_a_file(level, probability, backoff):
        raise FileNotFoundError("weights.npy")

    tallygram.register_method("failing", spoiled(reads_a_file))
    with pytest.raises(tallygram.Error, match="failing failed at order 3") as caught:
        small.fit("failing")
    assert re.findall(r'File "(.*)"', str(caught.value)) == [__file__] * 2
    assert 'raise FileNotFoundError("weights.npy")' in str(caught.value)
    assert isinstance(caught.value.__cause__, FileNotFoundError)
