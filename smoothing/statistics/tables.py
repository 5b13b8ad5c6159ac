"""Small tables that add up over partitions: the sufficient statistics of every method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smoothing.numerics.arrays import Counts, Floats, Ids
from smoothing.numerics.kernel import kernel, prefetch
from smoothing.statistics.ngrams import Partition, Unigrams, sum_by


class Table(NamedTuple):
    """A sparse table. Each cell (row, column) occurs once and holds one or more quantities.

    Quantities are doubles, which count exactly up to 2^53.
    """

    row: Counts
    column: Counts
    values: Floats  # (quantities, cells)

    def sorted(self) -> "Table":
        return self.select(np.lexsort((self.column, self.row)))

    def select(self, cells: NDArray[Any]) -> "Table":
        return Table(self.row[cells], self.column[cells], self.values[:, cells])

    def dense(self, rows: int, columns: int, quantity: int = 0) -> Floats:
        array = np.zeros((rows, columns))
        array[self.row, self.column] = self.values[quantity]
        return array


def tabulate(row: ArrayLike, column: ArrayLike, *quantities: ArrayLike) -> Table:
    """Add up the items that fall in the same cell. A scalar stands for every item."""
    row, column, *weights = np.broadcast_arrays(row, column, *quantities)
    rows, columns = np.array(row, np.int64), np.array(column, np.int64)
    cell = np.empty(len(rows), np.uint32)
    slots = np.zeros(1 << (2 * len(rows)).bit_length(), np.uint32)
    cells = _number_cells(rows, columns, slots, cell)
    values = [sum_by(cell, np.array(weight, np.float64), cells) for weight in weights]
    return Table(rows[:cells].copy(), columns[:cells].copy(), np.array(values))


def add_tables(tables: Sequence[Table]) -> Table:
    return tabulate(
        np.concatenate([table.row for table in tables]),
        np.concatenate([table.column for table in tables]),
        *np.concatenate([table.values for table in tables], axis=1),
    )


def add_each(parts: Sequence[Sequence[Table]]) -> list[Table]:
    """Add the first tables of all the parts, then their second tables, and so on."""
    return [add_tables(tables) for tables in zip(*parts, strict=True)]


def geometric_bin(values: Floats, bits: int = 0) -> Counts:
    """Return about 2^bits·log2(value), rounded down. With no bits, we call this the *octave*.

    It is a double's exponent and first `bits` binary places, so it is exact at powers of two.
    """
    return (values.view(np.int64) >> (52 - bits)) - (1023 << bits)


class Tally(ABC):
    """Says how to make a table: a call gives one partition's part, and the parts are added."""

    axes: ClassVar[tuple[str, str]]  # what the rows and the columns are
    quantities: ClassVar[tuple[str, ...]]

    @property
    def name(self) -> str | None:
        """Its name in a statistics store, or None if it is not stored.

        A name is part of the store's format, so a table with another meaning needs another name. A
        named tally is made while counting, and there it may read no order below `counted`.
        """
        return None

    @property
    @abstractmethod
    def depth(self) -> int:
        """The highest order that it reads."""

    @property
    def counted(self) -> int:
        """The order whose n-grams or contexts it counts."""
        return self.depth

    @abstractmethod
    def __call__(self, partition: Partition, unigrams: Unigrams) -> Table: ...

    def share(self, partition: Partition, unigrams: Unigrams) -> Table:
        """Call the tally, but return an empty table if the partition only borrows its order."""
        if self.counted < partition.first:
            return tabulate(np.empty(0), 0, *(0 for _ in self.quantities))
        return self(partition, unigrams)


@dataclass(frozen=True)
class OrderTally(Tally):
    """A tally of one order's counts, or of its adjusted counts, which need the order above."""

    order: int
    adjusted: bool = False

    @property
    def depth(self) -> int:
        return self.order + self.adjusted

    @property
    def counted(self) -> int:
        return self.order


@kernel
def _number_cells(rows: Counts, columns: Counts, slots: Ids, cell: Ids) -> int:
    """Number the cells as they appear, and move their keys to the front of `rows` and `columns`."""
    mask = len(slots) - 1
    cells = 0
    for i in range(len(rows)):
        row, column, later = rows[i], columns[i], min(i + 16, len(rows) - 1)
        prefetch(slots, _hash(rows[later], columns[later]) & mask)
        slot = _hash(row, column) & mask
        while slots[slot] and (rows[slots[slot] - 1] != row or columns[slots[slot] - 1] != column):
            slot = (slot + 1) & mask
        if not slots[slot]:
            rows[cells], columns[cells] = row, column
            cells += 1
            slots[slot] = cells
        cell[i] = slots[slot] - 1
    return cells


@kernel
def _hash(row: int, column: int) -> int:
    return (row * 0x2545F4914F6CDD1D + column) * 0x5851F42D4C957F2D >> 31
