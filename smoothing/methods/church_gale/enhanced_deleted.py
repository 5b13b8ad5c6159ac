"""Enhanced deleted estimation (Church and Gale 1991, section 4.2)."""

from dataclasses import dataclass

from smoothing.estimators.church_gale.adjusted_counts import Surface, enhanced_deleted
from smoothing.estimators.church_gale.bins import Bins
from smoothing.estimators.church_gale.cells import CellSizes, DeletedCells
from smoothing.methods.church_gale.language_model import EnhancedMethod
from smoothing.numerics.arrays import Floats
from smoothing.statistics.tables import Table, Tally


@dataclass(frozen=True)
class EnhancedDeleted(EnhancedMethod):
    name = "enhanced-deleted"

    @property
    def needs_tags(self) -> bool:
        return True

    def tallies(self, order: int) -> list[Tally]:
        return [CellSizes(), DeletedCells()]

    def surface(self, tables: list[Table], bins: Bins, pairs: Floats) -> Surface:
        return enhanced_deleted(tables[0], tables[1], bins, pairs)
