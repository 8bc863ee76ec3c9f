"""The items whose keys fall to this shard: what every shard last said of each.

What a shard says is absolute, and the highest version stands. So messages may repeat, overtake
each other, or come from a worker that has long lost the shard.
"""

from operator import itemgetter

import numpy as np

from repstream.engine.routing.messages import ItemSums
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import first_places, pair_keys, places_in
from repstream.engine.structures.keyed import KeyedTable
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table
from repstream.engine.structures.texts import bounds_of
from repstream.engine.summary import sums
from repstream.engine.summary.domain_counts import Counts
from repstream.engine.summary.sums import KNOWN, Shape
from repstream.native.compiled import Ints

_VERSION = -1  # the last value of a row, in both tables
_DOMAIN, _COUNT = range(2)


class ItemHome:
    def __init__(self, facts: Facts, shape: Shape) -> None:
        self._facts, self._width = facts, shape.width
        self._parts = KeyedTable(shape.width + 1)  # by item and sender
        self._domains = KeyedTable(3)  # by the row of a part, and the domain's key
        self._parts_of = Lookup(self._parts, itemgetter("owner"))
        self._domains_of = Lookup(self._domains, itemgetter("owner"))
        self._changed: Table | None = None  # by item; None until first asked

    def tables(self) -> dict[str, Table]:
        return {"item_parts": self._parts, "item_domains": self._domains}

    def receive(self, message: ItemSums) -> None:
        rows, catalogue = message.rows, self._facts.catalogue
        items = catalogue.intern(rows["key"], rows["name_size"], message.names)
        parts = self._parts.intern(items, message.sender)
        values, told = self._parts.values, message.sums.reshape(len(rows), self._width)
        fresh = values[parts, _VERSION] <= message.version
        self._announce(items[fresh & (values[parts, KNOWN] + told[:, KNOWN] > 0)])
        values[parts[fresh], :_VERSION], values[parts[fresh], _VERSION] = (
            told[fresh],
            message.version,
        )
        if len(message.domains):
            self._receive_domains(message)

    def take_changed(self) -> Ints:
        """At first that is all of them, as a checkpoint does not say which were announced."""
        if self._changed is None:
            self._changed = Table(np.bool_)
            return np.unique(self._parts.rows["owner"][self._parts.rows["values"][:, _VERSION] > 0])
        changed = np.flatnonzero(self._changed.rows)
        self._changed.rows[changed] = False
        return changed

    def sums(self, items: Ints) -> Ints:
        parts, totals = self._parts_of.rows(items), np.zeros((len(items), self._width), np.int64)
        places = places_in(items, self._parts.data["owner"][parts])
        sums.add_up(totals, places, self._parts.values, parts, 1)
        return totals[first_places(items)]

    def domains(self, items: Ints) -> Counts:
        parts = self._parts_of.rows(items if self._domains.size else items[:0])
        cells = self._domains.data.take(self._domains_of.rows(parts))
        cells = cells[cells["values"][:, _VERSION] >= self._parts.values[cells["owner"], _VERSION]]
        owners, values = self._parts.data["owner"][cells["owner"]], cells["values"]
        first = first_places(pair_keys(cells["other"], owners))
        counts = np.bincount(first, values[:, _COUNT], len(first)).astype(np.int64)
        return owners[counts > 0], values[counts > 0, _DOMAIN], counts[counts > 0]

    def _receive_domains(self, message: ItemSums) -> None:
        facts, cells = self._facts, message.domains
        keys, places = np.unique(cells["domain"], return_index=True)
        bounds, names = bounds_of(cells["name_size"]), message.domain_names
        facts.domains.learn(
            (key, names[bounds[at] : bounds[at + 1]].tobytes().decode())
            for key, at in zip(keys.tolist(), places.tolist(), strict=True)
            if key not in facts.domains.names
        )
        items = facts.catalogue.items.intern(cells["item"])
        rows = self._domains.intern(self._parts.intern(items, message.sender), cells["domain"])
        values = self._domains.values
        fresh = values[rows, _VERSION] <= message.version
        values[rows[fresh], _DOMAIN] = facts.domains.numbers(cells["domain"][fresh])
        values[rows[fresh], _COUNT], values[rows[fresh], _VERSION] = (
            cells["count"][fresh],
            message.version,
        )

    def _announce(self, items: Ints) -> None:
        if self._changed is not None:
            self._changed.grow_to(self._facts.catalogue.items.size)
            self._changed.data[items] = True
