"""Enhanced deleted estimation (Church and Gale 1991, section 4.2)."""

from dataclasses import dataclass

from smoothing.arrays import Floats
from smoothing.church_gale.bins import Bins
from smoothing.church_gale.cells import CellSizes, DeletedCells
from smoothing.church_gale.estimators import Surface, enhanced_deleted
from smoothing.church_gale.language_model import EnhancedMethod
from smoothing.tables import Table, Tally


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
