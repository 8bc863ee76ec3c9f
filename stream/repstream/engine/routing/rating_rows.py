"""Kernels that write decoded ratings as routed rows. `places` gives the order of the rows."""

import numpy as np

from repstream.engine.structures.index import wide
from repstream.events.columns import Texts
from repstream.native.compiled import Array, Bytes, Floats, Ints, Keys, Row, inlined, kernel, leaf
from repstream.native.intrinsics import copy_bytes

Arrivals = tuple[Ints, Ints, Ints]  # each record's position, time and tick


@inlined
def _arrive(row: Row, arrivals: Arrivals, record: int) -> None:
    positions, times_us, ticks = arrivals
    row.position, row.time_us, row.tick = positions[record], times_us[record], ticks[record]


@leaf
def fill_ratings(
    rows: Array,
    places: Ints,
    records: Ints,
    arrivals: Arrivals,
    keys: tuple[Keys, Keys, Keys, Keys],
    values: Floats,
    origins: Array,
) -> None:
    """Everything but the sizes."""
    ids, transactions, raters, ratees = keys
    for at in range(len(rows)):
        row, rating = rows[at], places[at]
        _arrive(row, arrivals, records[rating])
        row.transaction = transactions[rating] if transactions[rating] else ids[rating]
        row.id_tag, row.value, row.origin = ids[rating], values[rating], origins[rating]
        row.rater, row.ratee = raters[rating], ratees[rating]


@leaf
def fill_notes(
    rows: Array, places: Ints, records: Ints, arrivals: Arrivals, raters: Keys, ratees: Keys
) -> None:
    for at in range(len(rows)):
        row, rating = rows[at], places[at]
        _arrive(row, arrivals, records[rating])
        row.rater, row.ratee = raters[rating], ratees[rating]


@inlined
def _copy_text(texts: Texts, index: int, target: Bytes, at: int) -> int:
    size = texts.bounds[index + 1] - texts.bounds[index]
    copy_bytes(texts.data, texts.bounds[index], size, target, at)
    return int(size)


@kernel
def join_texts(
    rows: Array, places: Ints, ids: Texts, raters: Texts, ratees: Texts
) -> tuple[Bytes, Ints]:
    """Each row's three texts end to end, and each row's bounds. The rows get the sizes."""
    texts = np.empty(len(ids.data) + len(raters.data) + len(ratees.data), np.uint8)
    bounds = np.zeros(len(rows) + 1, np.int64)
    for at in range(len(rows)):
        row, rating, start = rows[at], places[at], bounds[at]
        row.id_size = _copy_text(ids, rating, texts, start)
        row.rater_size = _copy_text(raters, rating, texts, start + wide(row.id_size))
        start += wide(row.id_size) + wide(row.rater_size)
        row.ratee_size = _copy_text(ratees, rating, texts, start)
        bounds[at + 1] = start + wide(row.ratee_size)
    return texts, bounds
