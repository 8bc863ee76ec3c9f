"""The items and domains that a shard knows of, by key and by number."""

from collections.abc import Iterable

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import NONE
from repstream.engine.structures.index import first_places
from repstream.engine.structures.keyed import KeyedTable
from repstream.engine.structures.tables import Table
from repstream.engine.structures.texts import bounds_of, pick, strings
from repstream.native.compiled import Array, Bytes, Ints, Keys

_NAME_AT, _NAME_SIZE, _RATED_HERE = range(3)


class Catalogue:
    """Items are numbered as they turn up, and are never taken out."""

    def __init__(self) -> None:
        self.items = KeyedTable(3)
        self._names = Table(np.uint8)
        self._variants = KeyedTable(2)  # the item and its parent, by `layout.variant_keys`

    def tables(self) -> dict[str, Table]:
        return {"items": self.items, "item_names": self._names, "variants": self._variants}

    def admit(self, arrivals: Array, texts: Bytes) -> None:
        """Take in the items and parents that a batch's ratings name."""
        keys, sizes = arrivals["keys"], arrivals["name_sizes"]
        named = keys != 0
        numbers = np.full(keys.shape, NONE)
        numbers[named] = self.intern(keys[named], sizes[named], texts)
        self.items.values[numbers[named], _RATED_HERE] = True
        if (has_parent := named[:, 1]).any():
            rows = self._variants.intern(layout.variant_keys(*keys[has_parent].T))
            self._variants.values[rows] = numbers[has_parent]

    def intern(self, keys: Keys, name_sizes: Array, names: Bytes) -> Ints:
        """The number of each item. `names` lie end to end."""
        items = self.items.intern(keys)
        values = self.items.values
        if len(places := np.flatnonzero(values[items, _NAME_SIZE] == 0)):
            places = places[first_places(items[places]) == np.arange(len(places))]
            new, sizes = items[places], name_sizes[places]
            values[new, _NAME_AT] = self._names.size + bounds_of(sizes)[:-1]
            values[new, _NAME_SIZE] = sizes
            self._names.extend(pick(names, bounds_of(name_sizes)[places], sizes))
        return items

    def items_and_parents(self, variants: Keys) -> tuple[Ints, Ints]:
        """Either is NONE where there is none."""
        items, parents = self.items.find(variants), np.full(len(variants), NONE)
        if self._variants.size:
            rows = self._variants.find(variants)
            known = rows != NONE
            items[known], parents[known] = self._variants.values[rows[known]].T
        return items, parents

    def rated_here(self) -> Ints:
        return np.flatnonzero(self.items.rows["values"][:, _RATED_HERE])

    def keys(self, items: Ints) -> Keys:
        keys: Keys = self.items.data["owner"][items]
        return keys

    def names(self, items: Ints) -> list[str]:
        return strings(self._names.data, *self._places(items))

    def packed_names(self, items: Ints) -> tuple[Bytes, Ints]:
        """Their names end to end, and the size of each."""
        starts, sizes = self._places(items)
        return pick(self._names.data, starts, sizes), sizes

    def _places(self, items: Ints) -> tuple[Ints, Ints]:
        return self.items.values[items, _NAME_AT], self.items.values[items, _NAME_SIZE]


class Domains:
    """A domain's number fits four bytes, and is 0 for no domain.

    It is the top of the key, or the next one free. So numbers sort as keys do, on any shard.
    """

    def __init__(self) -> None:
        self.names: dict[int, str] = {}  # by key, in the order in which they came
        self.keys: dict[int, int] = {}  # by number
        self._numbers: dict[int, int] = {0: 0}

    def learn(self, named: Iterable[tuple[int, str]]) -> None:
        for key, name in named:
            if key not in self.names:
                number = (key >> 34) + 2**30
                while number in self.keys:
                    number += 1
                self.names[key], self.keys[number], self._numbers[key] = name, key, number

    def numbers(self, keys: Keys) -> Ints:
        distinct, places = np.unique(keys, return_inverse=True)
        return np.array([self._numbers[key] for key in distinct.tolist()], np.int64)[places]

    def name(self, number: int) -> str:
        return self.names[self.keys[number]]
