"""Finds a table's rows by a key that many may share, without a scan."""

from collections.abc import Callable

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.structures.index import first_places, mix, places_in
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Array, Ints, Keys, kernel

_ROWS_PER_BUCKET = 4  # at most; a quarter of that after growing


class Lookup:
    """Takes no memory until it is first asked. A row's key may be blanked, but never changed."""

    def __init__(self, table: Table, keys_of: Callable[[Array], Array]) -> None:
        self._table, self._keys_of = table, keys_of
        self._heads = np.zeros(1, np.int32)  # these two hold a row plus one
        self._links = Table(np.int32)
        self._renumberings = table.renumberings
        self.rows_read = 0  # a count of work, for tests

    def rows(self, keys: Array) -> Ints:
        """The rows that have one of these keys, in ascending order."""
        if not len(keys):
            return np.empty(0, np.int64)
        self._catch_up()
        wanted = keys.astype(np.int64)
        near = np.sort(_walk(self._heads, self._links.data, wanted))
        self.rows_read += len(near)
        found: Ints = near[places_in(wanted, self._keys(self._table.data.take(near))) != NONE]
        return found

    def row_of(self, keys: Array) -> Ints:
        """For each key, the first row that has it, or NONE."""
        rows, wanted = self.rows(keys), keys.astype(np.int64)
        return np.append(rows, NONE)[places_in(self._keys(self._table.data.take(rows)), wanted)]

    def _keys(self, rows: Array) -> Keys:
        return self._keys_of(rows).astype(np.int64)

    def _catch_up(self) -> None:
        if self._renumberings != self._table.renumberings:
            self._heads, self._links = np.zeros(1, np.int32), Table(np.int32)
            self._renumberings = self._table.renumberings
        start, size = self._links.size, self._table.size
        if size > _ROWS_PER_BUCKET * len(self._heads):
            self._heads, start = np.zeros(1 << (size.bit_length() - 1), np.int32), 0
        if start < size:
            self._links.grow_to(size)
            _chain(self._heads, self._links.data, self._keys(self._table.rows[start:]), start)
            self.rows_read += size - start


@kernel
def _chain(heads: Array, links: Array, keys: Keys, start: int) -> None:
    for at in range(len(keys)):
        bucket = mix(keys[at], keys[at]) & (len(heads) - 1)
        links[start + at], heads[bucket] = heads[bucket], start + at + 1


@kernel
def _walk(heads: Array, links: Array, keys: Keys) -> Ints:
    """Every row in these keys' buckets, once."""
    buckets = np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        buckets[at] = mix(keys[at], keys[at]) & (len(heads) - 1)
    first, rows, count = first_places(buckets), np.empty(0, np.int64), 0
    for filling in range(2):  # the first round only counts
        rows, count = np.empty(count, np.int64), 0
        for at in range(len(keys)):
            row = heads[buckets[at]] - 1 if first[at] == at else NONE
            while row != NONE:
                if filling:
                    rows[count] = row
                row, count = links[row] - 1, count + 1
    return rows
