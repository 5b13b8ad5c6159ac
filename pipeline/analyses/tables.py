"""The tables of a statistics store as users see them: Arrow, with named columns.

A stored table counts only what was seen. Those that give adjusted counts gain their rows for r = 0
here, and the r* of the method that uses them.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pipeline.fitting.gathering import Gatherer
from pipeline.stores.statistics import StatisticsStore
from smoothing.errors import DataWarning, Error, unknown_name
from smoothing.estimators.church_gale.cells import dense_cells
from smoothing.estimators.frequencies import counts_of_counts
from smoothing.estimators.method import Method
from smoothing.methods.church_gale import (
    ChurchGaleMethod,
    ChurchGaleSmoother,
    EnhancedDeleted,
    EnhancedGoodTuring,
)
from smoothing.methods.good_turing import GoodTuring, GoodTuringSmoother
from smoothing.numerics.arrays import Floats

_OF_WORDS = "counts_of_counts_1"  # the one table that is not stored
_FRACTIONAL = ("jii", "r_star", "sum_of_ratios")  # all other numbers are whole


class _Family(NamedTuple):
    pattern: str  # of its tables' names
    columns: tuple[str, ...]
    make: Callable[[Gatherer, str], Sequence[Any]]  # gives the columns of the table of this name


def table_names(store: StatisticsStore) -> list[str]:
    stored = [_OF_WORDS, *store.manifest["tables"]]
    return [name for family in _FAMILIES for name in stored if re.fullmatch(family.pattern, name)]


def check_table_name(store: StatisticsStore, name: str) -> None:
    if name in (names := table_names(store)):
        return
    if name in ("jii_deleted_cells", "held_out_ratios_octaves"):
        store.require_blocks(f"the table {name}")
    if store.order == 1 and name in ("jii_cells", "jii_deleted_cells"):
        raise Error(
            f"{store.path.name} was counted to order 1, and {name} is a table of bigrams.\n"
            "Count again with --order 2."
        )
    raise unknown_name("table", str(name), names)


def named_table(statistics: Gatherer, name: str) -> Any:
    """`name` is one of `table_names`."""
    family = next(family for family in _FAMILIES if re.fullmatch(family.pattern, name))
    arrays = []
    for column, values in zip(family.columns, family.make(statistics, name), strict=True):
        if column == "word":
            arrays.append(statistics.store.words.to_arrow().take(values).cast(pa.string()))
        elif column in _FRACTIONAL:
            arrays.append(pa.array(values, pa.float64(), mask=np.isnan(values)))
        else:  # the unseen n-grams of a high order can be too many for 64 bits
            fits = values < 2.0**63
            arrays.append(pa.array(np.where(fits, values, 0).astype(np.int64), mask=~fits))
    return pa.table(arrays, list(family.columns))


def headers() -> list[tuple[str, ...]]:
    """List the names of the columns of every kind of table."""
    return [family.columns for family in _FAMILIES]


def _smoother(method: Method, statistics: Gatherer, order: int) -> Any:
    fit = method.fit(statistics, order)
    for fallback in fit.fallbacks:
        warnings.warn(f"r_star is that of {method.name}: {fallback}", DataWarning, stacklevel=2)
    return fit.smoother


def _counts_of_counts(statistics: Gatherer, name: str) -> Sequence[Any]:
    order = int(name.rpartition("_")[2])
    smoother: GoodTuringSmoother = _smoother(GoodTuring(), statistics, order)
    curve, [sizes] = smoother.curves[-1], counts_of_counts(statistics, order)[-1].values
    unseen = statistics.unigrams.vocabulary_size**order - int(sizes.sum())
    all_sizes = np.array([unseen, *sizes.astype(np.int64).tolist()], object)
    return (
        np.append(0, curve.r),
        all_sizes,
        np.append(curve.unseen if unseen else np.nan, curve.adjusted),
    )


def _cells(method: ChurchGaleMethod, statistics: Gatherer, _: str) -> Sequence[Any]:
    """List the cells that have pairs, and the cell r = 0 of every bin that has any."""
    smoother: ChurchGaleSmoother = _smoother(method, statistics, 2)
    (bins, r, adjusted), unigrams = smoother.surface, statistics.unigrams
    pairs = bins.pairs(unigrams.context_count, unigrams.count)
    [stored] = statistics.gather(method.tallies(2)[-1])
    quantities: list[Floats] = list(dense_cells(stored, bins, r))
    for sizes in quantities[::2]:  # N_jr; or N_jr and C_jr of one half, and then of the other
        sizes[:, 0] = pairs - sizes[:, 1:].sum(axis=1)
    row, column = cells = np.nonzero((sum(quantities[::2]) > 0) | np.outer(pairs > 0, r == 0))
    if len(quantities) > 1:
        quantities = [quantities[0] + quantities[2], quantities[1] + quantities[3], *quantities]
    values = (quantity[cells] for quantity in quantities)
    return row + bins.first, r[column], *values, adjusted[cells], 10 ** bins.centres[row]


def _stored(parts: Sequence[int], statistics: Gatherer, name: str) -> Sequence[Any]:
    """`parts` choose among the table's rows (0), its columns (1) and its quantities (2 up)."""
    table = statistics.store.table(name)
    assert table is not None
    return [(table.row, table.column, *table.values)[part] for part in parts]


_FAMILIES = (
    _Family(r"counts_of_counts_\d+", ("r", "N_r", "r_star"), _counts_of_counts),
    _Family(
        "jii_cells", ("j", "r", "N_jr", "r_star", "jii"), partial(_cells, EnhancedGoodTuring())
    ),
    _Family(
        "jii_deleted_cells",
        ("j", "r", "N_jr", "C_jr", "N0_jr", "C01_jr", "N1_jr", "C10_jr", "r_star", "jii"),
        partial(_cells, EnhancedDeleted()),
    ),
    _Family("predecessors", ("word", "predecessors"), partial(_stored, (0, 2))),
    _Family(r"small_(adjusted_)?counts_\d+", ("r", "N_r"), partial(_stored, (1, 2))),
    _Family(
        "dirichlet_(adjusted_)?words", ("word", "count", "contexts"), partial(_stored, (0, 1, 2))
    ),
    _Family(r"dirichlet_(adjusted_)?contexts_\d+", ("total", "contexts"), partial(_stored, (1, 2))),
    _Family(
        "held_out_ratios_octaves",
        ("bucket", "bin", "tokens", "sum_of_ratios"),
        partial(_stored, (0, 1, 2, 3)),
    ),
)
