"""Hash indexes of four bytes a slot. They hold row numbers; the caller compares the rows.

A slot keeps four bits of the hash beside the row, which spares most of those comparisons.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from repstream.compiled import Array, Ints, Keys, kernel, leaf
from repstream.engine.layout import NONE

_ROW_BITS = 28
_ROW_MASK = 2**_ROW_BITS - 1
MAX_ROWS = _ROW_MASK - 1
# A kernel is compiled anew for each width of integer it is given, and for each literal.
wide = cast(Callable[[Any], int], np.int64)


@kernel
def new_index(entries: int) -> Array:
    size = 16
    while size * 3 < entries * 4:
        size *= 2
    return np.zeros(size, np.uint32)


def has_room(index: Array, entries: int) -> bool:
    return entries * 4 <= len(index) * 3


@leaf
def mix(first: int, second: int) -> int:
    word = np.uint64(first) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(second)
    word = (word ^ (word >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return int(np.int64(word ^ (word >> np.uint64(32))))


@leaf
def probe(index: Array, hashed: int, after: int) -> tuple[int, int]:
    """The next slot and row that may match. At a free slot the row is NONE."""
    mask = len(index) - 1
    slot = (after + 1) & mask
    while index[slot] != 0 and index[slot] >> _ROW_BITS != hashed & 15:
        slot = (slot + 1) & mask
    return slot, int(np.int64(index[slot] & _ROW_MASK)) - 1


@leaf
def first_probe(index: Array, hashed: int) -> tuple[int, int]:
    return probe(index, hashed, hashed >> 4)


@leaf
def put(index: Array, slot: int, hashed: int, row: int) -> None:
    index[slot] = ((hashed & 15) << _ROW_BITS) | (row + 1)


@leaf
def insert(index: Array, hashed: int, row: int) -> None:
    slot, found = first_probe(index, hashed)
    while found != NONE:
        slot, found = probe(index, hashed, slot)
    put(index, slot, hashed, row)


@kernel
def first_places(keys: Keys) -> Ints:
    """For each key, the place where it first occurs."""
    index = new_index(2 * len(keys))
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


def places_in(keys: Keys, wanted: Keys) -> Ints:
    """For each wanted key, its first place in `keys`, or NONE."""
    places = first_places(np.concatenate((keys, wanted)))[len(keys) :]
    places[places >= len(keys)] = NONE
    return places


def pair_keys(first: Array, second: Array) -> Keys:
    """One key for two, of which at least one is a keyed hash."""
    return first.astype(np.int64) * 0x1E3779B97F4A7C15 + second.astype(np.int64)
