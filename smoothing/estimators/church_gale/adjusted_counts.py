"""The enhanced Good-Turing and enhanced deleted estimates r* of every cell (j, r)."""

from typing import Any, NamedTuple

import numpy as np

from smoothing.estimators.church_gale.cells import BINS_PER_DECADE, Bins, counts_in, dense_cells
from smoothing.estimators.church_gale.poisson import smooth_log_rates
from smoothing.numerics.arrays import Counts, Floats
from smoothing.statistics.tables import Table

THIN_CELL = 10  # fewer pairs than this cannot support an estimate on their own
_KNOT_GROWTH = 1.25  # counts are smoothed singly while small, then in groups that grow by this


class Surface(NamedTuple):
    """The adjusted count r* over bins j and counts r. It is always above zero."""

    bins: Bins
    r: Counts  # ascending from 0, and with r + 1 for every r that was seen
    adjusted: Floats  # (bins, len(r))

    def at(self, r: Counts) -> Floats:
        """Return r* at any counts, as (bins, len(r)), by interpolating the difference r* − r."""
        return np.array([np.interp(r, self.r, row - self.r) + r for row in self.adjusted])


def predicted_variance(adjusted: Floats, next_adjusted: Floats) -> Floats:
    """v = r*·(1 + (r+1)* − r*), and no less than a Poisson count's where r* is not rising."""
    rise: Floats = np.maximum(next_adjusted - adjusted, 0)
    return adjusted * (1 + rise)


def enhanced_good_turing(cell_sizes: Table, bins: Bins, pairs: Floats) -> Surface:
    """r* = (r + 1)·S(N_j,r+1)/S(N_jr). `pairs` is the number of possible pairs in each bin."""
    r = counts_in(cell_sizes)
    [sizes] = dense_cells(cell_sizes, bins, r)
    seen = r[1:].astype(np.float64)
    middles, slopes = _smooth_slopes(r[1:], sizes[:, 1:], bins)
    step = np.log1p(1 / seen)
    slope = np.array([np.interp(np.log(seen) + step / 2, middles, row) for row in slopes])
    unseen = smooth_across_bins(sizes[:, 1], pairs - sizes.sum(axis=1), bins)
    return Surface(bins, r, np.column_stack([unseen, seen * np.exp(slope * step)]))


def enhanced_deleted(cell_sizes: Table, deleted_cells: Table, bins: Bins, pairs: Floats) -> Surface:
    """r* = (C_jr^01 + C_jr^10)/(N_jr^0 + N_jr^1)."""
    r = counts_in(cell_sizes, deleted_cells)
    first_sizes, first_counts, second_sizes, second_counts = dense_cells(deleted_cells, bins, r)
    sizes, counts = first_sizes + second_sizes, first_counts + second_counts
    sizes[:, 0] = 2 * pairs - sizes[:, 1:].sum(axis=1)
    # We fill a thin cell with imagined pairs whose count is the same in both halves. A cell with
    # no token in the other half gets half a token.
    missing = np.maximum(THIN_CELL - sizes, 0)
    adjusted = np.maximum(counts + missing * r, 0.5) / (sizes + missing)
    thin = (sizes[:, 0] < THIN_CELL) | (counts[:, 0] < THIN_CELL)
    adjusted[thin, 0] = smooth_across_bins(counts[:, 0], sizes[:, 0], bins)[thin]
    return Surface(bins, r, adjusted)


def smooth_across_bins(tokens: Floats, unseen_pairs: Floats, bins: Bins) -> Floats:
    """Smooth the tokens per unseen pair over the bins. Without data they tend to jii/(1 + jii)."""
    from scipy.sparse import vstack

    jii = 10**bins.centres
    guess = jii / (1 + jii)
    anchor = vstack([0.3 * _across(bins, 0), _across(bins, 1)])
    tokens = np.where(unseen_pairs > 0, tokens, 0)
    log_ratio = smooth_log_rates(tokens, unseen_pairs * guess, [_across(bins, 2)], anchor)
    return guess * np.exp(log_ratio)


def _smooth_slopes(r: Counts, sizes: Floats, bins: Bins) -> tuple[Floats, Floats]:
    """Return points along log r, and each bin's slope of log(r·S(N_jr)) against log r there.

    Each group of counts is spread over its whole width, which averages in the zeros. The slope is
    kept smooth along r and from bin to bin, so a sparse bin borrows from its neighbours. Where
    nothing is known it tends to 0, and so r* to r.
    """
    from scipy.sparse import diags_array, eye_array, kron, vstack
    from scipy.special import digamma

    starts = [1]
    while starts[-1] <= r[-1] or len(starts) < 5:
        starts.append(max(starts[-1] + 1, int(starts[-1] * _KNOT_GROWTH)))
    edges = np.array(starts)
    knots = np.log(edges[:-1] * (edges[1:] - 1.0)) / 2
    middles, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
    counts = np.zeros((len(sizes), len(knots)))
    np.add.at(counts.T, np.searchsorted(edges, r, side="right") - 1, sizes.T)
    exposure = np.outer(counts.any(axis=1), np.diff(digamma(edges)))  # Σ 1/r over each group
    exposure[edges[:-1] > bins.highest_counts[:, None]] = 0  # an impossible count is no evidence

    # Rows are scaled so that each penalty is an integral over log r.
    slope = diags_array(1 / widths) @ _differences(len(knots), 1)
    bend = diags_array(np.diff(middles) ** -0.5) @ _differences(len(middles), 1) @ slope
    tilt = diags_array(widths**0.5) @ slope
    each = _across(bins, 0)
    roughness = [kron(each, bend), kron(_across(bins, 2), tilt)]
    anchor = vstack([0.1 * kron(each, tilt), 0.003 * kron(each, eye_array(len(knots)))])
    smooth = smooth_log_rates(counts.ravel(), exposure.ravel(), roughness, anchor)
    return middles, np.diff(smooth.reshape(counts.shape)) / widths


def _across(bins: Bins, degree: int) -> Any:
    """Differences between bins, scaled so that a curve costs the same in bins of any width."""
    return (bins.per_decade / BINS_PER_DECADE) ** (degree - 0.5) * _differences(len(bins), degree)


def _differences(size: int, degree: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array(np.diff(np.eye(size), degree, axis=0))
