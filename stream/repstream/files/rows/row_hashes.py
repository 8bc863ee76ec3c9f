"""Hashes that pick out the rows which may bear on each other."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from repstream.files.base.grid import Cells
from repstream.files.rows.trades import TradeReader
from repstream.native.compiled import Ints

_BLANK = hash("")
_MIXER = 0x1E3779B97F4A7C15


def hashes_of(cells: Cells, reader: TradeReader, spare: int, alone: bool) -> NDArray[np.uint32]:
    """One or two for each row. One that cannot meet another hashes a number from `spare` on."""
    size = len(cells["time"])

    def hashed(values: Iterable[object]) -> Ints:
        return np.fromiter(map(hash, islice(values, size)), np.int64, size)

    spares, ratees = np.arange(spare, spare + size), hashed(reader.column(cells, "ratee"))
    blanks = np.full(size, _BLANK)
    orders = hashed(reader.column(cells, "order")) if "order" in cells else blanks
    first = _mixed(orders, ratees)
    if np.any(orders == _BLANK):
        raters = hashed(reader.named_raters(cells)) if "rater" in cells else blanks
        times = reader.times_us(cells)
        values = spares if alone else hashed(reader.column(cells, "value"))
        by_time = _mixed(np.where(raters == _BLANK, values, raters), ratees, times)
        first = np.where(orders == _BLANK, by_time, first)
    found = [first]
    if "review" in cells:
        reviews = hashed(reader.column(cells, "review"))
        found.append(_mixed(ratees, np.where(reviews == _BLANK, spares, reviews), ratees))
    return (np.column_stack(found) >> 32).astype(np.uint32)


def _mixed(*columns: Ints) -> Ints:
    mixed = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        mixed = ((mixed ^ (mixed >> 29)) + column) * _MIXER
    return mixed
