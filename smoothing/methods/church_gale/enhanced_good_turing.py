"""Enhanced Good-Turing estimation (Church and Gale 1991, section 4.2)."""

from dataclasses import dataclass

from smoothing.estimators.church_gale.adjusted_counts import Surface, enhanced_good_turing
from smoothing.estimators.church_gale.bins import Bins
from smoothing.estimators.church_gale.cells import CellSizes
from smoothing.methods.church_gale.language_model import EnhancedMethod
from smoothing.numerics.arrays import Floats
from smoothing.statistics.tables import Table, Tally


@dataclass(frozen=True)
class EnhancedGoodTuring(EnhancedMethod):
    name = "enhanced-good-turing"

    def tallies(self, order: int) -> list[Tally]:
        return [CellSizes()]

    def surface(self, tables: list[Table], bins: Bins, pairs: Floats) -> Surface:
        return enhanced_good_turing(tables[0], bins, pairs)
