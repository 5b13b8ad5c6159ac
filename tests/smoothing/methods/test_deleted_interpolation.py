import numpy as np
import pytest

import tallygram
from smoothing.methods.deleted_interpolation import fill_gaps

import reference


def test_fixed_weights_on_paper():
    # Unigrams: a 3, b 1, c 1, </s> 2, and 1 for <unk>, which was never seen.
    method = "deleted-interpolation:weights=0.6/0.3/0.1"
    model = tallygram.train(sentences=["a a b", "a c"], method=method)
    assert model.info()["parameters"]["lambdas_by_order"] == {"2": [0.25], "3": [0.4]}
    assert model.probability("b", ["a", "a"]) == pytest.approx(0.6 * 1 + 0.3 / 3 + 0.1 / 8)


@pytest.mark.parametrize("blocks", [2, 6])
def test_lambdas_maximize_the_held_out_likelihood(lines, blocks):
    model = tallygram.train(sentences=lines, order=4, method="deleted-interpolation", blocks=blocks)
    expected = reference.deleted_lambdas([line.split(" ") for line in lines], 4, blocks)
    for order, lambdas in model.info()["parameters"]["lambdas_by_order"].items():
        fitted = {bucket: x for bucket, x in enumerate(lambdas) if x is not None}
        assert fitted == pytest.approx(expected[int(order)], abs=1e-4)


def test_an_empty_bucket_takes_the_nearest_lambda_and_the_lower_on_a_tie():
    gaps = np.array([np.nan, 0.1, np.nan, 0.3, np.nan, np.nan, 0.6, np.nan])
    assert fill_gaps(gaps).tolist() == [0.1, 0.1, 0.1, 0.3, 0.3, 0.6, 0.6, 0.6]


FIFTEEN = [0.398934, 0.192849, 0.227777, 0.244230, 0.205515, 0.093606, 0.319344, 0.047308]
FIFTEEN += [0.118324, 0.123982, None, None, 0.358303, 0.204285, 0.087332]


@pytest.mark.parametrize(
    ("lambdas", "perplexity", "without_oov"),
    [([0.370721, 0.118241, 0.133534], 301.66537, 352.60404), (FIFTEEN, 298.14600, 348.14324)],
)
def test_wikitext(wikitext, data, lambdas, perplexity, without_oov):
    model = wikitext.fit(f"deleted-interpolation:buckets={len(lambdas)}", order=2)
    assert model.info()["parameters"]["lambdas"] == pytest.approx(lambdas, abs=2e-5)
    result = model.evaluate(data("wikitext-2", "test"))
    assert result.perplexity == pytest.approx(perplexity, rel=1e-6)
    assert result.perplexity_without_oov == pytest.approx(without_oov, rel=1e-6)


def test_the_trigram_beats_the_bigram(wikitext, data):
    bigram, trigram = (wikitext.fit("deleted-interpolation", order=n) for n in (2, 3))
    test = data("wikitext-2", "test")
    assert trigram.evaluate(test).perplexity < bigram.evaluate(test).perplexity


def test_a_text_that_leaves_nothing_to_smooth_is_warned_of():
    with pytest.warns(tallygram.DataWarning, match="leaves new text very little"):
        tallygram.train(sentences=["a b c", "c d"] * 60, method="deleted-interpolation")
