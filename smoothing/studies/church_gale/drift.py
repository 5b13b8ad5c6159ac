"""Tests whether the two halves of a text are samples of one language (section 8).

If they are, and the training half has the share p of the text, then each occurrence of a pair falls
there on its own, with probability p. If they are not, a pair's occurrences tend to fall together.
The *distance* is the correlation between the halves of two occurrences of one pair. With n a pair's
count in all, r its count in training and q = 1 − p, that is, over the pairs with n > 1,

    Σ ((r − np)² − rq² − (n − r)p²)/(n − 1)  over  Σ npq,

which is 0 for random halves, and about 1 for halves that share no pair.

Words repeat within a line, so even the halves of shuffled lines are a little apart. The distance is
therefore compared with that between interleaved lines.
"""

from typing import NamedTuple

import numpy as np

from smoothing.statistics.tables import Table

CLEAR = 4  # standard errors
_MIN_PAIRS = 100  # with n > 1
_MIN_IN_SMALLER = 5  # those expected twice in the smaller half; with fewer, one would dominate


class Drift(NamedTuple):
    """Every field is NaN if the text is too small."""

    distance: float
    interleaved: float  # the distance between interleaved lines; NaN if there are too few
    error: float  # the standard error of the distance

    @property
    def differs(self) -> bool:
        return bool(self.distance - np.fmax(self.interleaved, 0) > CLEAR * self.error)

    @property
    def repeats(self) -> bool:
        """Whether the halves are more alike than two independent samples can be."""
        return bool(np.fmin(self.interleaved, 0) - self.distance > CLEAR * self.error)


def measure_drift(shares: Table) -> Drift:
    """Measure the drift from the table of `TrainingShares`."""
    found = [distance(shares.select(shares.row == way)) for way in np.unique(shares.row)]
    (own, error), *ways = found or [(np.nan, np.nan)]
    if not (others := [value for value, _ in ways if np.isfinite(value)]) or np.isnan(own):
        return Drift(own, np.nan, error)
    # A repeated passage moves all its pairs at once. Only the spread between the splits shows that.
    return Drift(own, float(np.mean(others)), max(error, float(np.std(others))))


def distance(shares: Table) -> tuple[float, float]:
    """Return the distance, and its standard error if each token fell in a half independently."""
    p = shares.values[1].sum() / (shares.values[0] @ shares.column)
    repeated = shares.select(shares.column > 1)
    n, (pairs, counts, squares) = repeated.column, repeated.values
    if pairs.sum() < _MIN_PAIRS or pairs.sum() * min(p, 1 - p) ** 2 < _MIN_IN_SMALLER:
        return np.nan, np.nan
    deviations = squares - 2 * n * p * counts + pairs * (n * p) ** 2
    alone = counts * (1 - p) ** 2 + (pairs * n - counts) * p**2  # each occurrence with itself
    excess = (deviations - alone) / (p * (1 - p) * (n - 1))
    return excess.sum() / (pairs @ n), np.sqrt(pairs @ (2 * n / (n - 1))) / (pairs @ n)
