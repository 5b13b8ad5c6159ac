from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import tallygram
from smoothing.estimators.church_gale.adjusted_counts import enhanced_deleted, enhanced_good_turing
from smoothing.estimators.church_gale.cells import Bins, deleted_cells
from smoothing.statistics.tables import tabulate
from smoothing.statistics.tags import random_half

import reference
from building import stored_ngrams

ENHANCED = ["enhanced-good-turing", "enhanced-deleted"]


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=12), st.sampled_from([1, 3, 3, 10]))
@example([1, 2, 3], 20)  # most of these bins hold no whole number
@example([1, 10, 100, 889], 3)  # jii is exactly 0.001, 0.01, 0.1, 1 and 10
def test_bins_are_exact_and_hold_every_pair(counts, per_decade):
    array = np.array(counts)
    bins = Bins.covering(array, array, per_decade)
    expected = [reference.jii_bin(x, y, sum(counts), per_decade) for x in counts for y in counts]
    assert bins.of(np.repeat(array, len(array)), np.tile(array, len(array))).tolist() == expected
    assert {j: n for j, n in enumerate(bins.pairs(array, array), bins.first) if n} == Counter(
        expected
    )


def test_bins_on_paper():
    """With 100 tokens, these pairs have jii = 0.01, 0.09, 0.9 and 81."""
    counts, x, y = np.array([1, 9, 90]), np.array([1, 1, 1, 90]), np.array([1, 9, 90, 90])
    assert Bins.covering(counts, counts, 1).of(x, y).tolist() == [-2, -2, -1, 1]
    assert Bins.covering(counts, counts, 2).of(x, y).tolist() == [-4, -3, -1, 3]
    assert Bins.covering(counts, counts, 2).centres[:2].tolist() == [-1.75, -1.25]


def plain_tables(statistics, per_decade):
    bigrams = {g: tags for g, tags in stored_ngrams(statistics._store).items() if len(g) == 2}
    first, second = Counter(), Counter()
    for (x, y), tags in bigrams.items():
        first[x] += len(tags)
        second[y] += len(tags)
    sizes, deleted = Counter(), Counter()
    for (x, y), tags in bigrams.items():
        j = reference.jii_bin(first[x], second[y], second.total(), per_decade)
        r1 = int(random_half(np.array(tags)).sum())
        r0 = len(tags) - r1
        sizes[0, j, len(tags)] += 1
        deleted.update({(0, j, r0): 1, (1, j, r0): r1, (2, j, r1): 1, (3, j, r1): r0})
    return +sizes, +deleted


def test_stored_tables_equal_a_plain_tally(statistics):
    names = "jii_cells", "jii_deleted_cells"
    for name, expected in zip(names, plain_tables(statistics, 3), strict=True):
        j, r, values = statistics._store.table(name)
        assert {(q, j[i], r[i]): v for (q, i), v in np.ndenumerate(values) if v} == expected


@pytest.mark.parametrize("bins", [1, 5])
def test_other_bins_are_tallied_anew_and_not_read_from_the_store(statistics, bins):
    _, deleted = plain_tables(statistics, bins)
    parameters = statistics.fit(f"enhanced-deleted:bins={bins}").info()["parameters"]
    found = dict(zip(parameters["bins"], parameters["adjusted_counts"]["1"], strict=True))
    expected = {
        j: max(deleted[1, j, 1] + deleted[3, j, 1], 0.5) / pairs
        for j in found
        if (pairs := deleted[0, j, 1] + deleted[2, j, 1]) >= 10
    }
    assert len(expected) >= 3 * bins
    assert {j: found[j] for j in expected} == pytest.approx(expected)


@pytest.mark.parametrize("method", ENHANCED)
def test_training_with_other_bins_equals_fitting_and_sums_to_one(statistics, text, method):
    trained = tallygram.train(text, method=f"{method}:bins=8")
    assert trained.method == f"{method}:bins=8"
    for context in ["w1"], ["<s>"], ["never"]:
        ours = trained.distribution(context)
        np.testing.assert_allclose(ours, statistics.fit(trained.method).distribution(context), 1e-5)
        assert ours.sum() == pytest.approx(1, abs=1e-5)
        assert (ours > 0).all()
    assert statistics.fit(f"{method}:bins=3").method == method
    with pytest.raises(tallygram.UsageError, match="bins must be a whole number from 1 to 20"):
        statistics.fit(f"{method}:bins=0")


@pytest.mark.parametrize("bins", [1, 20])
@pytest.mark.parametrize("method", ENHANCED)
def test_a_tiny_text_fits_with_the_widest_and_the_narrowest_bins(method, bins):
    for sentences in ["a"], ["a b a", "b c"]:
        with pytest.warns(tallygram.DataWarning, match="no bin has"):
            model = tallygram.train(sentences=sentences, method=f"{method}:bins={bins}")
        assert model.distribution(["a"]).sum() == pytest.approx(1, abs=1e-5)


def simulate(pairs_each=200_000, per_decade=3):
    """Pairs whose rates are gamma-distributed within each bin, so that the true r* is known."""
    rng, shape = np.random.default_rng(0), 0.5
    bins = Bins.numbered(range(-per_decade, 2 * per_decade), 10**9, per_decade)
    mean = 10**bins.centres
    counts = rng.poisson(rng.gamma(shape, mean[:, None] / shape, (len(bins), pairs_each)))
    j = np.broadcast_to(np.arange(len(bins))[:, None] + bins.first, counts.shape)

    def truth(r, share=1):
        return (r + shape) / (1 + shape / (share * mean[:, None]))

    return bins, np.full(len(bins), float(pairs_each)), j[counts > 0], counts[counts > 0], truth


@pytest.mark.parametrize(("per_decade", "rtol"), [(3, 0.05), (6, 0.1)])
def test_good_turing_recovers_the_true_adjusted_counts(per_decade, rtol):
    """Narrower bins reach down to a lower jii, where few pairs are seen three times."""
    bins, pairs, j, counts, truth = simulate(per_decade=per_decade)
    surface = enhanced_good_turing(tabulate(j, counts, 1), bins, pairs)
    np.testing.assert_allclose(surface.adjusted[:, :3], truth(surface.r[:3]), rtol=rtol)
    # Far out, where most N_jr are 0 or 1 and Turing's formula alone is useless:
    np.testing.assert_allclose(surface.adjusted[-1, :500], truth(surface.r[:500])[-1], 0.6 * rtol)


def test_deleted_recovers_those_of_half_the_text_and_tends_to_r_where_thin():
    bins, pairs, j, counts, truth = simulate()
    half = np.random.default_rng(1).binomial(counts, 0.5)
    cells = deleted_cells(j, half, counts - half)
    surface = enhanced_deleted(tabulate(j, counts, 1), cells, bins, pairs)
    np.testing.assert_allclose(surface.adjusted[:, :2], truth(surface.r[:2], 0.5), rtol=0.05)
    np.testing.assert_array_equal(surface.adjusted[0, 20:], surface.r[20:])


@pytest.mark.parametrize("method", ENHANCED)
def test_joint_estimates_are_the_conditional_ones_unnormalized(statistics, method):
    model = statistics.fit(method)
    joint, variance = np.array([model.joint("w1", word) for word in model.vocabulary]).T
    np.testing.assert_allclose(joint / joint.sum(), model.distribution(["w1"]), rtol=1e-5)
    tokens = model.info()["tokens"]
    assert (variance * tokens >= joint * (1 - 1e-5)).all()
    assert np.median(variance * tokens / joint) < 3
    np.testing.assert_array_equal(model.distribution(["never"]), model.distribution())


@pytest.mark.parametrize("method", ENHANCED)
def test_wikitext_is_predicted_better_than_by_deleted_interpolation(wikitext, data, method):
    assert wikitext.fit(method).evaluate(data("wikitext-2", "test")).perplexity < 298


@pytest.mark.parametrize("method", ENHANCED)
def test_limits_are_explained(statistics, method, tmp_path):
    with pytest.raises(tallygram.UsageError, match="order 2 only"):
        statistics.fit(method, order=3)
    with pytest.raises(tallygram.Error, match="ARPA cannot express"):
        statistics.fit(method).save(tmp_path / "m.arpa")
    assert not list(tmp_path.iterdir())
