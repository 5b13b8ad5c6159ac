"""Sorting records that do not fit in memory. A record is a row of ids, its key, and one number.

In: files of records in any order. Out: ranges of keys, in order, each small enough for a task.
The borders of the ranges come from a sample of the keys, so no distribution makes one heavy.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.running import needs
from pipeline.running.run import Run
from pipeline.sorting.radix import sort_rows
from pipeline.storage.scratch import ScratchPath
from pipeline.storage.slices import Slice, read_joined, write_slices
from smoothing.numerics.arrays import Counts, Flags, Ids
from smoothing.numerics.kernel import kernel
from smoothing.statistics.ngrams import count_by

_SAMPLED = 64  # keys, for each range


class Records(NamedTuple):
    keys: Slice
    values: Slice
    sample: Ids

    def read(self) -> tuple[Ids, NDArray[Any]]:
        return self.keys.read().reshape(-1, self.sample.shape[1]), self.values.read()


class Sorter(NamedTuple):
    folder: ScratchPath
    range_size: int  # records in a range

    @classmethod
    def of(cls, records: int, width: int, held: int, purpose: str, run: Run) -> "Sorter":
        wanted = run.sizing.tokens_per_partition(records)
        each = run.task_size(wanted, needs.bytes_a_record(width), purpose, held)
        return cls(run.scratch_folder("records"), each)

    @property
    def _step(self) -> int:
        return max(self.range_size // _SAMPLED, 1)

    def write(self, name: object, keys: Ids, values: NDArray[Any]) -> Records:
        key_slice, value_slice = write_slices(self.folder / str(name), [keys, values])
        return Records(key_slice, value_slice, keys[:: self._step].copy())

    def sort(self, files: Sequence[Records], run: Run) -> "Ranges":
        """Deletes the files."""
        sample = np.concatenate([file.sample for file in files])
        stride = self.range_size // self._step
        borders = np.unique(sample[np.lexsort(sample.T[::-1])][stride::stride], axis=0)
        jobs = [file._replace(sample=sample[:0]) for file in files]
        dealt = run.runner.map("Shuffling", _deal, jobs, np.ascontiguousarray(borders))
        run.sweeper.discard(file.keys.path for file in files)
        return Ranges(borders, dealt)


class Ranges(NamedTuple):
    borders: Ids  # the first key of each range but the first
    files: list[tuple[Slice, Slice, Counts]]  # keys, values, and where each range's begin

    @property
    def numbers(self) -> range:
        return range(len(self.borders) + 1)

    @property
    def paths(self) -> list[str]:
        return [keys.path for keys, _, _ in self.files]

    def read(self, number: int) -> tuple[Ids, NDArray[Any]]:
        """Sorted. Equal keys stay in the order of the files."""
        width = self.borders.shape[1]
        spans = [(k, v, int(at[number]), int(at[number + 1])) for k, v, at in self.files]
        keys = read_joined([k.part(lo * width, hi * width) for k, _, lo, hi in spans])
        values = read_joined([v.part(lo, hi) for _, v, lo, hi in spans])
        order = sort_rows(rows := keys.reshape(-1, width))
        return rows.take(order, axis=0), values.take(order)


def first_of_each(items: Ids) -> Flags:
    """Mark the items, or the rows, that differ from the one before."""
    differs = items[1:] != items[:-1]
    is_first = np.ones(len(items), bool)
    is_first[1:] = differs.any(axis=1) if items.ndim > 1 else differs
    return is_first


def grouped(group: Ids, groups: int, *arrays: NDArray[Any]) -> tuple[Counts, list[NDArray[Any]]]:
    """Where each group begins, and the arrays' rows in the order of their groups."""
    order = sort_rows(group[:, None])
    starts = np.append(0, count_by(group, groups).cumsum())
    return starts, [array.take(order, axis=0) for array in arrays]


def _deal(records: Records, borders: Ids) -> tuple[Slice, Slice, Counts]:
    keys, values = records.read()
    _find_ranges(keys, borders, place := np.empty(len(keys), np.uint32))
    starts, arrays = grouped(place, len(borders) + 1, keys, values)
    key_slice, value_slice = write_slices(ScratchPath(f"{records.keys.path}-dealt"), arrays)
    return key_slice, value_slice, starts


@kernel
def _find_ranges(keys: Ids, borders: Ids, place: Ids) -> None:
    last = keys.shape[1] - 1
    for i in range(len(keys)):
        low, high = 0, len(borders)
        while low < high:
            middle, k = (low + high) >> 1, 0
            while k < last and keys[i, k] == borders[middle, k]:
                k += 1
            if keys[i, k] < borders[middle, k]:
                high = middle
            else:
                low = middle + 1
        place[i] = low
