"""A row of sums, and the kernels that add ratings to one and take them out again.

Sums are whole numbers, so neither the order of the ratings nor their split among shards can show.
A *total* is three of them: a count, and the high and low half of the values in fixed point.
"""

import math
from typing import NamedTuple

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import NONE
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Floats, Ints, inlined, leaf
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import summary
from repstream.settings import Settings

# A rating's state. One that is OUT has its trade, and is kept out by something other than a hold.
ABSENT, OUT, HELD, COUNTS = range(4)
CHANGE = np.dtype(  # of one rating: before, and then after
    [
        ("row", np.int32),
        ("seller", np.int32),
        ("states", np.uint8, (2,)),
        ("domains", np.int32, (2,)),
    ]
)

TOTAL = 3
# After the total of all ratings. An item's `RANKED` leaves out the ratings that name a parent.
COUNT, KNOWN, ON_HOLD, RANKED, WINDOWS = 0, *range(TOTAL, TOTAL + 4)
_HALF_BITS = 31
_LOW_HALF = 2**_HALF_BITS - 1


class Shape(NamedTuple):
    """What a row of sums holds. From `WINDOWS` on: totals by window and aspect, then bins."""

    width: int  # only `TOTAL` where the average is all that is asked for
    units: float  # in 1: a power of two, so that the scale's ends just fit two halves
    windows_us: Ints
    aspects: int
    edges: Floats


def shape_of(settings: Settings, *, in_full: bool) -> Shape:
    exponent = max(math.frexp(max(map(abs, settings.scale)))[1], -900)
    windows_us = np.array(list(summary.WINDOWS_US.values()), np.int64)
    edges = np.array(summary.bins_of(settings).edges if in_full else [], np.float64)
    totals = len(windows_us) + len(settings.aspects)
    width = WINDOWS + TOTAL * totals + len(edges) + 1 if in_full else TOTAL
    return Shape(
        width, 2.0 ** (2 * _HALF_BITS - exponent), windows_us, len(settings.aspects), edges
    )


def averages(settings: Settings, shape: Shape, totals: Ints) -> Floats:
    """Of totals along the last axis. NaN with no rating."""
    counts, high, low = np.moveaxis(totals, -1, 0)
    sums = ((high + (low >> _HALF_BITS)) * 2.0**_HALF_BITS + (low & _LOW_HALF)) / shape.units
    found: Floats = np.clip(sums / np.where(counts > 0, counts, np.nan), *settings.scale)
    return found


@inlined
def _add(sums: Array, target: int, at: int, fixed: int, step: int) -> None:
    sums[target, at] += step
    sums[target, at + 1] += step * (fixed >> _HALF_BITS)
    sums[target, at + 2] += step * (fixed & _LOW_HALF)


@inlined
def _bin_of(edges: Floats, value: float) -> int:
    low, high = 0, len(edges)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if edges[middle] <= value else (low, middle)
    return low


@inlined
def _add_in_full(
    facts: Arrays, shape: Shape, sums: Array, target: int, row: int, as_of_us: int, step: int
) -> None:
    rating, at = facts.ratings[row], WINDOWS
    for window_us in shape.windows_us:
        if rating.time_us >= as_of_us - window_us:
            _add(sums, target, at, wide(rating.value * shape.units), step)
        at += TOTAL
    for aspect in range(shape.aspects):
        word = facts.details[row, 1 + aspect]
        if word:
            value = np.int64(word ^ layout.NAN_BITS).view(np.float64)
            _add(sums, target, at, wide(value * shape.units), step)
        at += TOTAL
    sums[target, at + _bin_of(shape.edges, rating.value)] += step


@leaf
def apply_changes(
    facts: Arrays, shape: Shape, sums: Array, targets: Ints, changes: Array, as_of_us: Ints
) -> None:
    """Each change has its row of `sums`, or NONE, and the time at which that row's windows end."""
    for at in range(len(changes)):
        prefetch(sums, targets[min(at + AHEAD, len(changes) - 1)])
        target, row = targets[at], wide(changes[at].row)
        before, after = changes[at].states[0], changes[at].states[1]
        if target == NONE:
            continue
        step = wide(after == COUNTS) - wide(before == COUNTS)
        if step:
            _add(sums, target, COUNT, wide(facts.ratings[row].value * shape.units), step)
        if shape.width > TOTAL:
            sums[target, KNOWN] += wide(after != ABSENT) - wide(before != ABSENT)
            sums[target, ON_HOLD] += wide(after == HELD) - wide(before == HELD)
            if step:
                _add_in_full(facts, shape, sums, target, row, as_of_us[at], step)


@leaf
def add_up(sums: Array, targets: Ints, source: Array, rows: Ints, step: int) -> None:
    """Add these rows of `source` to `sums`, as far as `sums` is wide."""
    for at in range(len(rows)):
        for column in range(sums.shape[1] if targets[at] != NONE else 0):
            sums[targets[at], column] += step * source[rows[at], column]
