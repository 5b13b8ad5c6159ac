"""KenLM's probing structure: an array of unigrams, and a hash table for each higher order.

    a unigram   | probability | backoff |
    a slot      | key | probability | backoff |       the highest order has no backoff

A key is a hash of the n-gram's ids, and 0 marks an empty slot. The words themselves are not kept.
A search begins at slot `key % slots` and moves right. A probability is stored without its minus
sign if some longer n-gram ends in this one. With rest costs, which only help a decoder to guess,
all but the highest order have a third number.
"""

from typing import NamedTuple

import numpy as np

from pipeline.models.kenlm.header import PROBING_WITH_REST, Header
from pipeline.models.kenlm.lanes import SIGN, Lanes, as_float
from pipeline.tokens.unaligned import load_uint64
from smoothing.numerics.arrays import Bytes, Counts
from smoothing.numerics.kernel import kernel, prefetch, signed, unsigned

# A sound table that is 99% full has no run of slots as long as this. A damaged one may be all run.
_MOST_PROBES = 1 << 20
_ABSENT, _ENDLESS = -1, -2
_HALF = unsigned(32)


class Table(NamedTuple):
    start: int
    slots: int
    width: int  # of a slot, in bytes

    @property
    def end(self) -> int:
        return self.start + self.slots * self.width


class Probing(NamedTuple):
    data: Bytes  # the whole file
    tables: Counts  # a row for each order, with the fields of `Table`


def plan_tables(header: Header, start: int) -> list[Table]:
    rest = 4 * (header.structure == PROBING_WITH_REST)
    tables = [Table(start, header.counts[0] + 1, 8 + rest)]
    for order, count in enumerate(header.counts[1:], 2):
        width = 16 + rest if order < len(header.counts) else 12
        tables.append(Table(tables[-1].end, header.slots(count), width))
    return tables


@kernel
def longer_key(key: int, older_word: int) -> int:
    """Extend an n-gram's key by the word before it. A unigram's key is its id."""
    older = unsigned(older_word + 1) * unsigned(17894857484156487943)
    return unsigned(key) * unsigned(8978948897894561157) ^ older


@kernel
def search(probing: Probing, lanes: Lanes, first: int, stop: int) -> None:
    """Find the n-grams that end in the words of these rows. Damage gives a probability of NaN."""
    data, order, count = probing.data, len(probing.tables), 0
    unigrams = _table(probing, 0)
    for row in range(first, stop):
        prefetch(data, unigrams.start + lanes.word[row] * unigrams.width)
    if stop - first == 1:
        _prefetch_all_orders(probing, lanes, first)
    for row in range(first, stop):
        weights = load_uint64(data, unigrams.start + lanes.word[row] * unigrams.width)
        lanes.row[count], lanes.low[count] = row, lanes.word[row]
        count += _keep(lanes, row, 0, weights)
    for level in range(1, order):
        table, before, count = _table(probing, level), count, 0
        for k in range(before):
            key = longer_key(lanes.low[k], lanes.word[lanes.row[k] - level])
            lanes.low[k], lanes.at[k] = key, key % unsigned(table.slots)
            prefetch(data, table.start + lanes.at[k] * table.width)
            prefetch(data, table.start + lanes.at[k] * table.width + 48)
        for k in range(before):
            row, at = lanes.row[k], _probe(data, table, unsigned(lanes.low[k]), lanes.at[k])
            if at < 0:
                lanes.length[row] = level
                if at == _ENDLESS:
                    lanes.probability[row, level - 1] = np.nan
                continue
            is_last = level == order - 1  # then the file may end with the probability
            weights = load_uint64(data, at + 4) >> _HALF if is_last else load_uint64(data, at + 8)
            lanes.row[count], lanes.low[count] = row, lanes.low[k]
            count += _keep(lanes, row, level, weights)


@kernel
def _prefetch_all_orders(probing: Probing, lanes: Lanes, row: int) -> None:
    """A word on its own has no others whose cache misses could overlap with its own."""
    key = unsigned(lanes.word[row])
    for level in range(1, lanes.length[row]):
        key, table = longer_key(key, lanes.word[row - level]), _table(probing, level)
        prefetch(probing.data, table.start + signed(key % unsigned(table.slots)) * table.width)


@kernel
def _keep(lanes: Lanes, row: int, level: int, weights: int) -> bool:
    """Note an n-gram's weights, and say whether a longer one is to be tried."""
    lanes.probability[row, level] = as_float(signed(weights) | SIGN)
    lanes.backoff[row, level] = as_float(weights >> _HALF)
    lanes.length[row] = level + 1 if signed(weights) & SIGN else lanes.length[row]
    return bool(lanes.length[row] > level + 1)


@kernel
def _probe(data: Bytes, table: Table, key: int, slot: int) -> int:
    """Return the offset of the key's slot."""
    for _ in range(min(table.slots, _MOST_PROBES)):
        found = load_uint64(data, table.start + slot * table.width)
        if found == key or not found:
            return table.start + slot * table.width if found else _ABSENT
        slot = slot + 1 if slot + 1 < table.slots else 0
    return _ENDLESS


def is_sound(probing: Probing, level: int, span: range, count: int) -> bool:
    """Check some slots of a table that has `count` entries in all, as far as that is possible."""
    share = len(span) / int(probing.tables[level, 1])
    fewest = count if share == 1 else max(count * share / 4 - 20, 0)  # which chance cannot explain
    return _sound_entries(probing, level, span.start, span.stop) >= fewest


@kernel
def _sound_entries(probing: Probing, level: int, start: int, stop: int) -> int:
    """Count the entries in these slots, or give −1 unless each has numbers and can be found."""
    data, table, count = probing.data, _table(probing, level), 0
    for slot in range(start, stop):
        at = table.start + slot * table.width
        key = load_uint64(data, at)
        if level and key and _probe(data, table, key, signed(key % unsigned(table.slots))) < 0:
            return -1
        count += key != 0 or not level
        for end in range(at + (12 if level else 4), at + table.width + 1, 4):
            if np.isnan(as_float(load_uint64(data, end - 8) >> _HALF)):
                return -1
    return count


@kernel
def _table(probing: Probing, level: int) -> Table:
    return Table(probing.tables[level, 0], probing.tables[level, 1], probing.tables[level, 2])
