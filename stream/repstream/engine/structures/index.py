"""Hash indexes of four bytes a slot. They hold row numbers; the caller compares the rows.

A row number is smaller than the index, and the bits above it hold more of the hash. They spare
nearly all of those comparisons.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from repstream.engine.layout import NONE
from repstream.native.compiled import Array, Ints, Keys, inlined, kernel, leaf
from repstream.native.intrinsics import prefetch

MAX_ROWS = 2**28 - 2
# A kernel is compiled anew for each width of integer it is given, and for each literal.
wide = cast(Callable[[Any], int], np.int64)


@leaf
def slots_for(entries: int) -> int:
    size = 16
    while size * 3 < entries * 4:
        size *= 2
    return size


def has_room(index: Array, entries: int) -> bool:
    return entries * 4 <= len(index) * 3


@leaf
def mix(first: int, second: int) -> int:
    word = np.uint64(first) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(second)
    word = (word ^ (word >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return int(np.int64(word ^ (word >> np.uint64(32))))


@inlined
def _tag(index: Array, hashed: int) -> int:
    return (hashed >> 32) & (2**32 - len(index))


@inlined
def probe(index: Array, hashed: int, after: int) -> tuple[int, int]:
    """The next slot and row that may match. At a free slot the row is NONE."""
    mask, tag = len(index) - 1, _tag(index, hashed)
    slot = (after + 1) & mask
    while index[slot] != 0 and wide(index[slot]) & ~mask != tag:
        slot = (slot + 1) & mask
    return slot, (wide(index[slot]) & mask) - 1


@inlined
def first_probe(index: Array, hashed: int) -> tuple[int, int]:
    return probe(index, hashed, hashed - 1)


@inlined
def expect(index: Array, hashed: int) -> None:
    """Start loading the slot of a probe that is soon to come."""
    prefetch(index, hashed & (len(index) - 1))


@inlined
def put(index: Array, slot: int, hashed: int, row: int) -> None:
    index[slot] = _tag(index, hashed) | (row + 1)


@leaf
def insert(index: Array, hashed: int, row: int) -> None:
    slot, found = first_probe(index, hashed)
    while found != NONE:
        slot, found = probe(index, hashed, slot)
    put(index, slot, hashed, row)


@kernel
def first_places(keys: Keys) -> Ints:
    """For each key, the place where it first occurs."""
    index = np.zeros(slots_for(2 * len(keys)), np.uint32)
    places = np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        hashed = mix(keys[at], keys[at])
        slot, found = first_probe(index, hashed)
        while found != NONE and keys[found] != keys[at]:
            slot, found = probe(index, hashed, slot)
        if found == NONE:
            put(index, slot, hashed, at)
        places[at] = at if found == NONE else found
    return places


@kernel
def by_group(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the places in order of group, and each group's bounds."""
    bounds = np.zeros(count + 2, np.int64)
    for group in groups:
        bounds[group + 2] += 1
    for group in range(count):
        bounds[group + 2] += bounds[group + 1]
    places = np.empty(len(groups), np.int64)
    for at in range(len(groups)):
        places[bounds[groups[at] + 1]] = at
        bounds[groups[at] + 1] += 1
    return places, bounds[:-1]


@kernel
def by_shard(keys: Keys, shards: int) -> tuple[Ints, Ints]:
    """The places of these users, grouped by the shard that owns them, and each group's bounds."""
    owners = np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        owners[at] = keys[at] % shards
    return by_group(owners, shards)


def places_in(keys: Keys, wanted: Keys) -> Ints:
    """For each wanted key, its first place in `keys`, or NONE."""
    places = first_places(np.concatenate((keys, wanted)))[len(keys) :]
    places[places >= len(keys)] = NONE
    return places


def pair_keys(first: Array, second: Array) -> Keys:
    """One key for two, of which at least one is a keyed hash."""
    return first.astype(np.int64) * 0x1E3779B97F4A7C15 + second.astype(np.int64)


def deal_keys(transactions: Array, owners: Array, others: Array) -> Keys:
    """One key for a transaction as one of its parties sees it, from the keys of all three."""
    return pair_keys(pair_keys(transactions, others), owners)
