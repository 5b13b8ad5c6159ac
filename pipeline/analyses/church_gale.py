"""The reductions of Church and Gale's experiment, and the Zarr group that keeps their tables."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.fitting.gathering import Gatherer
from pipeline.stores.arrays import read_table, write_group, write_table
from pipeline.stores.manifest import ZARR_METADATA
from smoothing.estimators.church_gale.cells import BINS_PER_DECADE
from smoothing.statistics.tables import tabulate
from smoothing.studies.church_gale.splits import (
    DeletedQuarters,
    Halves,
    HeldOutCells,
    LeftOutSingletons,
    SplitTables,
    TrainingMargins,
    TrainingShares,
    UnseenInTraining,
)

_SPLIT_TALLIES = (
    HeldOutCells,
    DeletedQuarters,
    LeftOutSingletons,
    UnseenInTraining,
    TrainingShares,
)
_NAMES = SplitTables._fields[:-1]
_MEANINGS = (
    *((tally.axes, tally.quantities) for tally in _SPLIT_TALLIES),
    (("j", "none"), ("possible pairs",)),
    (("0 for training, 1 for test", "none"), ("tokens",)),
)


def tally_splits(
    statistics: Gatherer, splits: Sequence[str], per_decade: int, group: Path
) -> list[str]:
    """Write the tables of each split whose halves both have tokens, and name those splits.

    The statistics must have been counted with MAX_BLOCKS blocks.
    """
    unigrams = statistics.unigrams
    margins = statistics.gather(*map(TrainingMargins, splits))
    usable = [
        Halves.of(split, table, len(unigrams.count), per_decade)
        for split, table in zip(splits, margins, strict=True)
        if 0 < table.values[0, table.column == 1].sum() < unigrams.tokens
    ]
    made = statistics.gather(*(tally(halves) for halves in usable for tally in _SPLIT_TALLIES))
    for halves in usable:
        bins, training = halves.bins, halves.word_count.sum()
        pairs = bins.pairs(halves.context_count, halves.word_count)
        tables = [
            *(made.pop(0) for _ in _SPLIT_TALLIES),
            tabulate(bins.first + np.arange(len(bins)), 0, pairs),
            tabulate([0, 1], 0, [training, unigrams.tokens - training]),
        ]
        for name, table, meaning in zip(_NAMES, tables, _MEANINGS, strict=True):
            write_table(group / halves.split / name, table, *meaning)
        write_group(group / halves.split)
    write_group(group, {"study": "church-gale", "bins": per_decade})
    return [halves.split for halves in usable]


def read_split(group: Path, split: str) -> SplitTables:
    tables = {path.name: read_table(path) for path in (group / split).iterdir() if path.is_dir()}
    if "unseen" not in tables:  # the first release kept only the pairs that have a bin
        binned = tables["held_out"].select(tables["held_out"].column == 0)
        nothing = tabulate(np.empty(0), 0, 0, 0, 0)
        tables |= {"unseen": tabulate(0, 0, *binned.values[1:]), "shares": nothing}
    attributes = json.loads((group / ZARR_METADATA).read_bytes())["attributes"]
    found = {name: tables[name] for name in _NAMES}
    return SplitTables(**found, bins_per_decade=attributes.get("bins", BINS_PER_DECADE))
