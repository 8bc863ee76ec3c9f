"""A table of whole numbers whose rows are found by a key of two parts."""

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.structures.index import (
    first_places,
    first_probe,
    has_room,
    insert,
    mix,
    pair_keys,
    probe,
    slots_for,
)
from repstream.engine.structures.tables import Table, blank
from repstream.native.compiled import Array, Ints, kernel


class KeyedTable(Table):
    """Each row has an `owner`, an `other` and `values`. Its index is made when it is asked."""

    def __init__(self, width: int) -> None:
        super().__init__([("owner", np.int64), ("other", np.int64), ("values", np.int64, (width,))])
        self._index: Array = blank(slots_for(0), np.uint32)
        self._indexed = 0

    @property
    def values(self) -> Ints:
        """A row for each key, spare rows included. It is valid until the table grows."""
        return self.data["values"]

    def find(self, owners: Array, others: Array | int = 0) -> Ints:
        """The row of each key, or NONE."""
        if not has_room(self._index, self.size):
            self._index, self._indexed = blank(slots_for(2 * self.size), np.uint32), 0
        words = self.data.view(np.int64).reshape(len(self.data), -1)
        rows = _find(words, self._index, self._indexed, self.size, *_parts(owners, others))
        self._indexed = self.size
        return rows

    def intern(self, owners: Array, others: Array | int = 0) -> Ints:
        """The same, after adding a row of zeros for each new key."""
        rows = self.find(owners, others)
        if len(new := np.flatnonzero(rows == NONE)):
            owners, others = (part[new] for part in _parts(owners, others))
            first = first_places(pair_keys(owners, others))
            is_first, start = first == np.arange(len(new)), self.size
            rows[new] = start + (np.cumsum(is_first) - 1)[first]
            self.grow_to(start + int(np.count_nonzero(is_first)))
            added = self.rows[start:]
            added["owner"], added["other"] = owners[is_first], others[is_first]
        return rows


def _parts(owners: Array, others: Array | int) -> tuple[Ints, Ints]:
    return np.array(owners, np.int64), np.full(len(owners), others, np.int64)


@kernel
def _find(words: Array, index: Array, start: int, end: int, owners: Ints, others: Ints) -> Ints:
    """First it files the rows from `start` up to `end`."""
    for row in range(start, end):
        insert(index, mix(words[row, 0], words[row, 1]), row)
    rows = np.empty(len(owners), np.int64)
    for at in range(len(owners)):
        hashed = mix(owners[at], others[at])
        slot, row = first_probe(index, hashed)
        while row != NONE and (words[row, 0] != owners[at] or words[row, 1] != others[at]):
            slot, row = probe(index, hashed, slot)
        rows[at] = row
    return rows
