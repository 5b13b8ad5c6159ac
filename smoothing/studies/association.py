"""How strongly two words go together (Nugues 2006, 4.9.1; Church and Gale 1991, 1.2).

The arguments are C(x y), C(x), C(y) and N, the number of words.
"""

from collections.abc import Callable

import numpy as np

from smoothing.numerics.arrays import Floats


def mutual_information(pair: Floats, first: Floats, second: Floats, words: float) -> Floats:
    bits: Floats = np.log2(words * pair / (first * second))
    return bits


def t_score(pair: Floats, first: Floats, second: Floats, words: float) -> Floats:
    t: Floats = (pair - first * second / words) / np.sqrt(pair)
    return t


def log_likelihood(pair: Floats, first: Floats, second: Floats, words: float) -> Floats:
    """Dunning's log-likelihood ratio, 2·Σ observed·ln(observed/expected) over the four cells."""
    cells = (
        (pair, first * second),
        (first - pair, first * (words - second)),
        (second - pair, (words - first) * second),
        (words - first - second + pair, (words - first) * (words - second)),
    )
    total = np.zeros(len(pair))
    for observed, product in cells:
        seen = (observed > 0) & (product > 0)
        total[seen] += observed[seen] * np.log(observed[seen] * words / product[seen])
    return 2 * total


def good_turing_t(adjusted: Floats, jii: Floats, variance: Floats) -> Floats:
    t: Floats = (adjusted - jii) / np.sqrt(variance)
    return t


CLASSICAL: dict[str, Callable[[Floats, Floats, Floats, float], Floats]] = {
    "t-score": t_score,
    "mutual-information": mutual_information,
    "log-likelihood": log_likelihood,
}
GOOD_TURING_T = "good-turing-t"
