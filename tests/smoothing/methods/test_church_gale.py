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


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=12))
@example([1, 10, 100, 889])  # jii is exactly 0.001, 0.01, 0.1, 1 and 10
def test_bins_are_exact_and_hold_every_pair(counts):
    array = np.array(counts)
    bins = Bins.covering(array, array)
    expected = [reference.jii_bin(x, y, sum(counts)) for x in counts for y in counts]
    assert bins.of(np.repeat(array, len(array)), np.tile(array, len(array))).tolist() == expected
    assert {j: n for j, n in enumerate(bins.pairs(array, array), bins.first) if n} == Counter(
        expected
    )


def test_stored_tables_equal_a_plain_tally(statistics):
    bigrams = {g: tags for g, tags in stored_ngrams(statistics._store).items() if len(g) == 2}
    first, second = Counter(), Counter()
    for (x, y), tags in bigrams.items():
        first[x] += len(tags)
        second[y] += len(tags)
    sizes, deleted = Counter(), Counter()
    for (x, y), tags in bigrams.items():
        j = reference.jii_bin(first[x], second[y], second.total())
        r1 = int(random_half(np.array(tags)).sum())
        r0 = len(tags) - r1
        sizes[0, j, len(tags)] += 1
        deleted.update({(0, j, r0): 1, (1, j, r0): r1, (2, j, r1): 1, (3, j, r1): r0})
    for name, expected in (("jii_cells", sizes), ("jii_deleted_cells", deleted)):
        j, r, values = statistics._store.table(name)
        assert {(q, j[i], r[i]): v for (q, i), v in np.ndenumerate(values) if v} == +expected


def simulate(pairs_each=200_000):
    """Pairs whose rates are gamma-distributed within each bin, so that the true r* is known."""
    rng, bins, shape = np.random.default_rng(0), Bins.numbered(range(-3, 6), 10**9), 0.5
    mean = 10**bins.centres
    counts = rng.poisson(rng.gamma(shape, mean[:, None] / shape, (len(bins), pairs_each)))
    j = np.broadcast_to(np.arange(len(bins))[:, None] + bins.first, counts.shape)

    def truth(r, share=1):
        return (r + shape) / (1 + shape / (share * mean[:, None]))

    return bins, np.full(len(bins), float(pairs_each)), j[counts > 0], counts[counts > 0], truth


def test_good_turing_recovers_the_true_adjusted_counts():
    bins, pairs, j, counts, truth = simulate()
    surface = enhanced_good_turing(tabulate(j, counts, 1), bins, pairs)
    np.testing.assert_allclose(surface.adjusted[:, :3], truth(surface.r[:3]), rtol=0.05)
    # Far out, where most N_jr are 0 or 1 and Turing's formula alone is useless:
    np.testing.assert_allclose(surface.adjusted[-1, :500], truth(surface.r[:500])[-1], rtol=0.03)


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
