"""How many ratings a seller or an item has in each domain."""

from operator import itemgetter

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.structures.keyed import KeyedTable
from repstream.engine.structures.lookup import Lookup
from repstream.native.compiled import Array, Ints

Counts = tuple[Ints, Ints, Ints]  # the owner, the domain's number and the count


class DomainCounts:
    def __init__(self) -> None:
        self._table = KeyedTable(1)
        self._by_owner = Lookup(self._table, itemgetter("owner"))

    def add(self, owners: Array, domains: Array, steps: Ints | int) -> None:
        """Passes over those with no owner or no domain."""
        if (known := (domains != 0) & (owners != NONE)).any():
            rows = self._table.intern(owners[known], domains[known])
            np.add.at(self._table.values[:, 0], rows, np.broadcast_to(steps, known.shape)[known])

    def apply(self, owners: Array, changes: Array) -> None:
        self.add(owners, changes["domains"][:, 0], -1)
        self.add(owners, changes["domains"][:, 1], 1)

    def of(self, owners: Ints) -> Counts:
        """The counts above 0."""
        cells = self._table.data.take(
            self._by_owner.rows(owners if self._table.size else owners[:0])
        )
        cells = cells[cells["values"][:, 0] > 0]
        return cells["owner"], cells["other"], cells["values"][:, 0]
