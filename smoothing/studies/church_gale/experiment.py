"""Church and Gale's experiment: each estimate of each cell against the test half (sections 5 to 8).

The paper's halves are of one size. For a test text of another size, `scale` is the training half's
size over its own, and the standard and the variances are brought to the training half's size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smoothing.estimators.church_gale.adjusted_counts import (
    THIN_CELL,
    Surface,
    enhanced_deleted,
    enhanced_good_turing,
    predicted_variance,
    smooth_across_bins,
)
from smoothing.estimators.church_gale.cells import Bins, counts_in, dense_cells
from smoothing.numerics.arrays import Counts, Flags, Floats
from smoothing.statistics.tables import Table, tabulate
from smoothing.studies.church_gale import basic
from smoothing.studies.church_gale.drift import CLEAR, Drift, measure_drift
from smoothing.studies.church_gale.splits import SplitTables

COMPARED = 50  # estimators are compared at the counts below this
SIGNIFICANT_T = 1.65


class BasicTable(NamedTuple):
    """The basic estimates, with all bins together, for r from 0 to COMPARED − 1.

    N_1 predicts the tokens of all unseen pairs, so C_0 includes the pairs with a new word, which
    have no bin. N_0 counts the unseen pairs of known words, and only divides N_1 and C_0.
    """

    sizes: Floats
    test_counts: Floats
    halves: Floats  # N⁰, C⁰¹, N¹, C¹⁰
    bgt: Floats  # basic Good-Turing
    bho: Floats  # basic held-out
    bde: Floats  # basic deleted
    standard: Floats  # bho, scaled
    standard_error: Floats

    @property
    def t(self) -> Floats:
        """The t-score of basic Good-Turing against the standard."""
        return basic.ratio(self.bgt - self.standard, self.standard_error)


class EntropyTerms(NamedTuple):
    log_ratio: Floats  # −log2(P/P_standard) of each cell; NaN where the test half saw none of it
    weight: Floats  # its share of the test tokens


@dataclass(frozen=True)
class Experiment:
    """Its arrays have a row for each bin, and a column for each count in `r`."""

    tables: SplitTables
    scale: float = 1.0

    @cached_property
    def bins(self) -> Bins:
        j, tokens = self.tables.possible.row, int(self.tables.sizes.values[0, 0])
        return Bins.numbered(range(j[0], j[-1] + 1), tokens, self.tables.bins_per_decade)

    @cached_property
    def r(self) -> Counts:
        return np.union1d(counts_in(self.tables.held_out), np.arange(COMPARED + 1))

    @cached_property
    def _held_out(self) -> Floats:
        values = dense_cells(self.tables.held_out, self.bins, self.r)
        values[0, :, 0] = self._possible - values[0, :, 1:].sum(axis=1)
        return values

    @property
    def _possible(self) -> Floats:
        return np.asarray(self.tables.possible.values[0])

    @property
    def sizes(self) -> Floats:
        """N_jr."""
        return np.asarray(self._held_out[0])

    @property
    def test_counts(self) -> Floats:
        """C_jr."""
        return np.asarray(self._held_out[1])

    @cached_property
    def standard(self) -> Floats:
        """The held-out estimate C_jr/N_jr, against which the others are judged."""
        return self.scale * basic.held_out(self.sizes, self.test_counts)

    @cached_property
    def observed_variance(self) -> Floats:
        return self.scale**2 * basic.observed_variance(*self._held_out)

    @cached_property
    def _seen(self) -> Table:
        """N_jr as the estimators take it, with no trace of the test half."""
        cells = self.tables.held_out.select(self.tables.held_out.column > 0)
        return cells._replace(values=cells.values[:1])

    @cached_property
    def good_turing(self) -> Surface:
        return enhanced_good_turing(self._seen, self.bins, self._possible)

    @cached_property
    def estimates(self) -> dict[str, Floats]:
        """A basic estimate is the enhanced one with all pairs in a single bin."""
        one_bin = Bins(0, np.ones(1)), self._possible.sum(keepdims=True)
        seen, deleted = (
            tabulate(0, t.column, *t.values) for t in (self._seen, self.tables.deleted)
        )
        surfaces = {
            "bgt": enhanced_good_turing(seen, *one_bin),
            "bde": enhanced_deleted(seen, deleted, *one_bin),
            "egt": self.good_turing,
            "ede": enhanced_deleted(self._seen, self.tables.deleted, self.bins, self._possible),
        }
        found = {name: surface.at(self.r) for name, surface in surfaces.items()}
        [left_out] = dense_cells(self.tables.left_out, self.bins, np.zeros(1, np.int64))
        unseen = smooth_across_bins(left_out[:, 0], self.sizes[:, 0], self.bins)
        found["egt_loo"] = np.column_stack([unseen, found["egt"][:, 1:]])
        plain = {"mle": self.r.astype(np.float64), "ue": 10 ** self.bins.centres[:, None]}
        return {name: np.broadcast_to(x, self.sizes.shape) for name, x in (plain | found).items()}

    @cached_property
    def variance(self) -> Floats:
        """The variance that enhanced Good-Turing predicts. Only its Poisson part is scaled."""
        adjusted = self.estimates["egt"]
        same_size = predicted_variance(adjusted, self.good_turing.at(self.r + 1))
        return same_size + (self.scale - 1) * adjusted

    @property
    def usable(self) -> Flags:
        return self.sizes >= THIN_CELL

    def t(self, estimator: str) -> Floats:
        """Return each cell's t-score against the standard, or NaN if it has too few pairs."""
        error = self.estimates[estimator] - self.standard
        return np.where(self.usable, error * np.sqrt(self.sizes / self.variance), np.nan)

    def rms_t(self, estimator: str, r: slice | None = None) -> Floats:
        """Return the root mean square t for each r below COMPARED, or one figure for a slice."""
        squares = self.t(estimator)[:, r or slice(COMPARED)] ** 2
        squares = squares.reshape(-1, 1) if r else squares
        return np.sqrt(basic.ratio(np.nansum(squares, axis=0), np.isfinite(squares).sum(axis=0)))

    def efficiency(self, trimming: float) -> float:
        """Divide deleted estimation's mean t² by Good-Turing's, trimming both ends of each."""
        usable = self.usable[:, 1:COMPARED]
        cut = int(trimming * usable.sum())
        squares = (np.sort(self.t(name)[:, 1:COMPARED][usable] ** 2) for name in ("ede", "egt"))
        deleted, good_turing = (s[cut : len(s) - cut].sum() for s in squares)
        return float(basic.ratio(deleted, good_turing))

    def entropy_terms(self, estimator: str) -> EntropyTerms:
        standard = np.nan_to_num(self.standard)
        estimate = np.where(self.r < COMPARED, self.estimates[estimator], standard)
        odds = basic.ratio(
            standard * (self.sizes * estimate).sum(), estimate * (self.sizes * standard).sum()
        )
        log_ratio = np.log2(np.where(self.test_counts > 0, odds, np.nan))
        return EntropyTerms(log_ratio, basic.ratio(self.test_counts, self.test_counts.sum()))

    def relative_entropy(self, estimator: str) -> float:
        """Return the estimator's relative entropy to the standard, in bits per token."""
        log_ratio, weight = self.entropy_terms(estimator)
        return float(np.nansum(log_ratio * weight)) if self.test_counts.any() else np.nan

    @cached_property
    def steps(self) -> Floats:
        """The t-score of the change in enhanced Good-Turing from each bin to the next."""
        noise = np.where(self.usable, basic.ratio(self.variance, self.sizes), np.nan)
        steps: Floats = np.diff(self.estimates["egt"], axis=0) / np.sqrt(noise[1:] + noise[:-1])
        return steps

    @cached_property
    def distinct_probabilities(self) -> Floats:
        steps = self.steps[:, :COMPARED]
        return (
            np.where(np.isfinite(steps).any(axis=0), np.nansum(steps, axis=0), np.nan)
            / SIGNIFICANT_T
        )

    @property
    def unseen_differ(self) -> bool:
        """Whether the test tokens of unseen pairs lie in clearly higher bins than the pairs do."""
        sizes, counts, squares = self._held_out[:, :, 0]
        height = self.bins.centres - np.average(self.bins.centres, weights=sizes)
        return bool(height @ counts > CLEAR * np.sqrt(height**2 @ squares))

    @cached_property
    def drift(self) -> Drift:
        return measure_drift(self.tables.shares)

    @cached_property
    def basic(self) -> BasicTable:
        sizes, counts, squares = self._held_out.sum(axis=1)[:, :COMPARED]
        counts[0], squares[0] = self.tables.unseen.values.sum(axis=1)
        deleted = self.tables.deleted
        halves: Floats = np.array(
            [np.bincount(deleted.column, v, COMPARED)[:COMPARED] for v in deleted.values]
        )
        for half in (0, 2):
            halves[half, 0] = self._possible.sum() - deleted.values[half, deleted.column > 0].sum()
        bho = basic.held_out(sizes, counts)
        error = np.sqrt(basic.ratio(basic.observed_variance(sizes, counts, squares), sizes))
        bgt = basic.turing(self.sizes.sum(axis=0)[: COMPARED + 1])
        bde = basic.deleted(*halves)
        return BasicTable(
            sizes, counts, halves, bgt, bho, bde, self.scale * bho, self.scale * error
        )
