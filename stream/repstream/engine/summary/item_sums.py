"""This shard's part of each item's sums, and the messages that carry it to the item's home."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import NONE
from repstream.engine.routing.messages import ItemSums
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import by_shard
from repstream.engine.structures.tables import Table
from repstream.engine.summary import sums
from repstream.engine.summary.domain_counts import DomainCounts
from repstream.engine.summary.sums import COUNT, COUNTS, RANKED, Shape
from repstream.engine.summary.tally import move
from repstream.events.columns import pack_texts
from repstream.native.compiled import Array, Ints, Keys
from repstream.shapes import MAX_ID_BYTES

_PART_BYTES = 400_000  # a message has at most a part of items and a part of domains


class LocalItems:
    """Sums over this shard's sellers. They are not stored, so a new one sends them all."""

    def __init__(self, facts: Facts, shape: Shape, as_of_us: int) -> None:
        self._facts, self._shape, self.as_of_us = facts, shape, as_of_us
        self._table = Table([("is_due", np.int64), ("values", np.int64, (shape.width,))])
        self._domains = DomainCounts()
        self._due = [facts.catalogue.rated_here()]
        self._rows["is_due"][self._due[0]] = True

    def apply(self, changes: Array) -> None:
        as_of_us = np.full(len(changes), self.as_of_us)
        both, ranked = self._touch(self._facts.details.data[changes["row"], 0])
        totals = self._rows["values"]
        for items in both:
            sums.apply_changes(self._facts.arrays, self._shape, totals, items, changes, as_of_us)
        self._rank(ranked, np.diff((changes["states"] == COUNTS).astype(np.int64))[:, 0])
        self._domains.apply(ranked, changes)

    def slide(self, crossing: Array, as_of_us: int) -> None:
        ends_us = np.full(len(crossing), self.as_of_us), np.full(len(crossing), as_of_us)
        for items in self._touch(self._facts.details.data[crossing["row"], 0])[0]:
            move(self._facts, self._shape, self._rows["values"], items, crossing, ends_us)
        self.as_of_us = as_of_us

    def add_left(self, variants: Keys, domains: Ints, left: Ints, rows: Ints, step: int) -> None:
        """Add these rows of the sums of ratings that have left, or take them out."""
        both, ranked = self._touch(variants)
        for items in both:
            sums.add_up(self._rows["values"], items, left, rows, step)
        self._rank(ranked, step * left[rows, COUNT])
        self._domains.add(ranked, domains, step * left[rows, COUNT])

    def messages(self, head: tuple[int, int, int], shards: int) -> Iterator[tuple[int, ItemSums]]:
        """For each item touched since the last call. `head` is the sender, tick and version."""
        due, self._due = np.concatenate(self._due), [np.empty(0, np.int64)]
        self._rows["is_due"][due] = False
        places, bounds = by_shard(self._facts.catalogue.keys(due), shards)
        most = _PART_BYTES // (layout.ITEM.itemsize + 8 * self._shape.width + MAX_ID_BYTES)
        for shard, (first, last) in enumerate(pairwise(bounds.tolist())):
            for start in range(first, last, most):
                items = due[places[start : min(start + most, last)]]
                yield from ((shard, message) for message in self._messages_of(head, items))

    @property
    def _rows(self) -> Array:
        self._table.grow_to(self._facts.catalogue.items.size)
        return self._table.data

    def _touch(self, variants: Keys) -> tuple[tuple[Ints, Ints], Ints]:
        """Gives the items and the parents, and then whichever of the two a rating ranks."""
        items, parents = self._facts.catalogue.items_and_parents(variants)
        is_due, touched = self._rows["is_due"], np.concatenate((items, parents))
        if len(new := np.unique(touched[(touched != NONE) & (is_due[touched] == 0)])):
            is_due[new] = True
            self._due.append(new)
        return (items, parents), np.where(parents == NONE, items, parents)

    def _rank(self, items: Ints, steps: Ints) -> None:
        np.add.at(self._rows["values"][:, RANKED], items[items != NONE], steps[items != NONE])

    def _messages_of(self, head: tuple[int, int, int], items: Ints) -> list[ItemSums]:
        """The items go last, as their new version outdates the counts of domains before it."""
        catalogue, domains = self._facts.catalogue, self._facts.domains
        owners, numbers, counts = self._domains.of(items)
        most = _PART_BYTES // (layout.ITEM_DOMAIN.itemsize + MAX_ID_BYTES)
        messages = []
        for start in range(0, max(len(owners), 1), most):
            part = slice(start, start + most)
            keys = [domains.keys[number] for number in numbers[part].tolist()]
            names = pack_texts([domains.names[key] for key in keys])
            cells = np.empty(len(keys), layout.ITEM_DOMAIN)
            cells["item"], cells["domain"] = catalogue.keys(owners[part]), keys
            cells["count"], cells["name_size"] = counts[part], np.diff(names.bounds)
            messages.append(ItemSums(*head, domains=cells, domain_names=names.data))
        last = messages[-1]
        last.rows = np.empty(len(items), layout.ITEM)
        last.rows["key"] = catalogue.keys(items)
        last.names, last.rows["name_size"] = catalogue.packed_names(items)
        last.sums = self._rows["values"][items].ravel()
        return messages
