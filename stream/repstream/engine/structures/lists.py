"""Each seller's list of ratings, newest first, in blocks of one cache line.

A block's first number is the place of the entry before the block, and the rest are rows. A plain
linked list would wait for memory at every step.
"""

from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Ints, inlined, leaf
from repstream.native.intrinsics import prefetch

BLOCK = 16


@inlined
def append(lists: Array, size: int, newest: int, row: int) -> tuple[int, int]:
    """Gives the new size of `lists`, and the place of the list's newest entry."""
    place = newest + 1
    if place % BLOCK == 0:  # the block is full, or the list is empty
        lists[size], place, size = newest, size + 1, size + BLOCK
    lists[place] = row
    return size, place


@inlined
def earlier(lists: Array, place: int) -> int:
    """The place of the entry before this one, or NONE."""
    return wide(lists[place - 1]) if place % BLOCK == 1 else place - 1


@leaf
def read(lists: Array, newest: int, rows: Ints, ratings: Array) -> None:
    """Fill `rows` with the newest entries, oldest first, and start loading their ratings."""
    place = newest
    for at in range(len(rows) - 1, -1, -1):
        rows[at] = lists[place]
        prefetch(ratings, rows[at])
        place = earlier(lists, place)


@leaf
def write(lists: Array, newest: int, rows: Ints) -> None:
    """The reverse of `read`."""
    place = newest
    for at in range(len(rows) - 1, -1, -1):
        lists[place] = rows[at]
        place = earlier(lists, place)
