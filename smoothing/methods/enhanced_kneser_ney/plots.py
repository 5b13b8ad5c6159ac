"""What the network has learnt, and how well it holds, for the report."""

from typing import Any

import numpy as np

from smoothing.estimators.charts import Chart, Series
from smoothing.methods.enhanced_kneser_ney.network import Network
from smoothing.methods.enhanced_kneser_ney.predictors import read_codes
from smoothing.methods.enhanced_kneser_ney.training import STRENGTHS
from smoothing.methods.kneser_ney import discount_of
from smoothing.numerics.arrays import Floats, Packed


def kept_chart(codes: Packed, network: Network, discounts: Floats) -> Chart:
    count, spans, is_top = read_codes(codes)
    discount, factors = discount_of(count.astype(np.int64), discounts[-1]), network(codes)
    kept = (count - discount) * factors[0]
    share, counts = kept / (kept + discount * factors[1]), np.arange(1, 9)

    def typical(chosen: Any) -> list[float]:
        groups = (share[is_top & chosen & (count == c)] for c in counts)
        return [float(np.median(group)) if len(group) >= 10 else np.nan for group in groups]

    return Chart(
        "What an n-gram keeps, by count and dispersion",
        "The median of k/(k + e) over sampled n-grams of the top order. One whose tokens all lie "
        "in the same 64th of the text may be a passing topic, and tends to be trusted less.",
        "count of the n-gram",
        "share kept",
        [
            Series("each token in another span", counts, typical(spans == count)),
            Series("all in one span", counts, typical(spans == 1)),
            Series("Kneser-Ney", counts, 1 - discount_of(counts, discounts[-1]) / counts, "guide"),
        ],
    )


def strength_chart(gains: dict[str, Floats]) -> Chart:
    return Chart(
        "The gain on text that was not fitted on",
        "The fit is applied in part, from not at all to in full, and tested on spans that it "
        "never saw. The strength that is best beyond chance is kept.",
        "strength",
        "perplexity, as a ratio",
        [Series(name, STRENGTHS, np.exp(-values)) for name, values in gains.items()],
    )
