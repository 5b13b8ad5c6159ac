import numpy as np
import pytest

import tallygram
from smoothing.estimators.frequencies import simple_good_turing
from smoothing.methods.good_turing import fit_curve
from smoothing.statistics.tables import tabulate

import reference


def test_only_the_counts_up_to_k_change_in_nugues_table():
    """Table 4.4, with Table 4.5's counts of 14 and 742, which the book leaves as they are."""
    r = np.array([*range(1, 10), 14, 742])
    sizes = np.array([37_365, 5820, 2111, 1067, 719, 468, 330, 250, 179, 1, 1.0])
    whole, cut = (fit_curve(tabulate(0, r, sizes), 8634.0**2, k) for k in (None, 5))
    assert cut.adjusted.tolist() == [*whole.adjusted[:5], 6, 7, 8, 9, 14, 742]
    assert round(cut.unseen, 4) == 0.0005
    assert cut.unseen_mass == pytest.approx(37_365 / (37_365 + cut.adjusted @ sizes))


@pytest.mark.parametrize("k", [1, 3])
def test_k_equals_a_plain_computation(statistics, lines, k):
    counts = reference.ngrams([line.split(" ") for line in lines], 2)
    model = statistics.fit(f"good-turing:k={k}", order=2)
    r, sizes = np.unique([c for g, c in counts.items() if len(g) == 2], return_counts=True)
    adjusted = dict(zip(r[r <= k], simple_good_turing(r, sizes * 1.0).adjusted, strict=False))
    adjusted[0] = sizes[0] / (len(model.vocabulary) ** 2 - sizes.sum())
    seen = [counts.get(("<s>", word), 0) for word in model.vocabulary]
    assert max(seen) > k in seen
    weights = np.array([adjusted.get(count, count) for count in seen])
    np.testing.assert_allclose(model.distribution(["<s>"]), weights / weights.sum(), rtol=1e-5)


def test_a_k_above_all_counts_is_the_default(statistics):
    usual, cut = (statistics.fit(name) for name in ("good-turing", "good-turing:k=1000000"))
    assert cut.info()["parameters"] == usual.info()["parameters"]
    np.testing.assert_array_equal(cut.distribution(["w1"]), usual.distribution(["w1"]))
    with pytest.raises(tallygram.UsageError, match="k must be a whole number from 1"):
        statistics.fit("good-turing:k=0")
