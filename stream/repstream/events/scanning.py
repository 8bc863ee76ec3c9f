"""Reads plain, valid transactions and ratings without making a Python object for any of them.

It only ever accepts. Whatever it is unsure of goes to the full decoder, which alone rejects.
"""

from typing import NamedTuple

import numpy as np

from repstream.events import tokens
from repstream.events.columns import (
    Decoded,
    EventKind,
    Ratings,
    Texts,
    Transactions,
    no_texts,
    pack_texts,
)
from repstream.events.packed import Packed
from repstream.events.tokens import COLON, QUOTE, UNSURE, is_digit, skip_space, string_end
from repstream.events.types import RATINGS, TRANSACTIONS
from repstream.native.compiled import Array, Bytes, Floats, Ints, inlined, kernel, leaf
from repstream.native.intrinsics import copy_bytes
from repstream.settings import Settings
from repstream.shapes import MAX_ID_BYTES, MAX_ITEMS, MAX_PRICE
from repstream.times import LAST_TIME_US, MILLISECONDS_FROM

_TEXTS = (
    "id",
    "transaction",
    "rater",
    "ratee",
    "origin",
    "buyer",
    "seller",
    "domain",
    "type",
    "item",
    "parent",
)
_FIELDS = (*_TEXTS, "time", "value", "price", "trust", "imported", "items", "aspects")
_WORDS = (*_FIELDS, "rating", "null", "true", "false")
_ID, _TRANSACTION, _RATER, _RATEE, _ORIGIN, _BUYER, _SELLER, _DOMAIN, _TYPE = range(9)
_ITEM, _PARENT, _TIME, _VALUE, _PRICE, _TRUST, _IMPORTED, _ITEMS, _ASPECTS = range(9, 18)
_RATING, _NULL, _TRUE, _FALSE = range(18, 22)
# An event's numbers are the fields from `value` to `imported`, and then these.
_LIST_START, _LIST_LENGTH, _FIRST_ASPECT = range(4, 7)
_SPELLINGS = np.array([[len(word), *word.encode().ljust(11)] for word in _WORDS], np.uint8)
# Three of its letters tell each word from the others.
_CANDIDATES = np.full(128, UNSURE)
_HASHES = [(word[0] + 3 * (word[1] + word[-1])) % 128 for word in map(str.encode, _WORDS)]
_CANDIDATES[_HASHES] = range(len(_WORDS))
_MOST_BYTES = 2**31 - 1  # of a buffer, since places in it are kept in 32 bits
_OPEN, _CLOSE, _COMMA, _OPEN_LIST, _CLOSE_LIST = b"{},[]"
_IS_TRANSACTION, _IS_RATING = int(EventKind.TRANSACTION), int(EventKind.RATING)


class _Limits(NamedTuple):
    low: float
    high: float
    max_bytes: int
    needs_transaction: bool
    allows_imported: bool
    takes_transactions: bool
    takes_ratings: bool
    reads: int  # bit `field + 1` is set for each field that these settings read


def scan(values: Packed, topic: str | None, latest_us: Ints, settings: Settings) -> Decoded:
    """What it leaves has the kind REJECTED and no rejection. Later than `latest_us` is left."""
    unread = (_ITEM, _PARENT, _ITEMS) * (not settings.items) + (_ASPECTS,) * (not settings.aspects)
    limits = _Limits(
        float(settings.scale.low),
        float(settings.scale.high),
        settings.max_event_bytes,
        settings.require_transaction,
        settings.allow_imported,
        topic in (None, TRANSACTIONS),
        topic in (None, RATINGS),
        sum(2 << field for field in range(len(_FIELDS)) if field not in unread),
    )
    data, count = values.data, len(values)
    kind, time_us = np.zeros(count, np.uint8), np.zeros(count, np.int64)
    spans = np.zeros((count, len(_TEXTS) if settings.items else _ITEM, 2), np.int32)
    more = _FIRST_ASPECT + len(settings.aspects) if settings.items or settings.aspects else 0
    numbers = np.full((count, more or _LIST_START), np.nan)
    records, aspects = (values.starts, values.sizes, latest_us), pack_texts(settings.aspects)
    _scan(data, records, limits, aspects, kind, time_us, spans, numbers)

    def texts(spans: Array, at: Ints, field: int) -> Texts:
        if field in unread:
            return no_texts(len(at))
        gathered = Texts(*_gather(data, spans, at, field))
        gathered.data.flags.writeable = False  # as the full decoder's are
        return gathered

    at = np.flatnonzero(kind == EventKind.TRANSACTION)
    ids, buyers, sellers, domains = (texts(spans, at, f) for f in (_ID, _BUYER, _SELLER, _DOMAIN))
    counts, items = np.zeros(len(at), np.int64), no_texts(0)
    if settings.items:
        starts, counts = np.fmax(numbers.T[_LIST_START:_FIRST_ASPECT, at], 0).astype(np.int64, "C")
        listed = _spans_of_lists(data, starts, counts)
        items = texts(listed, np.arange(len(listed)), 0)
    transactions = Transactions(at, ids, buyers, sellers, numbers[at, 1], domains, counts, items)
    at = np.flatnonzero(kind == EventKind.RATING)
    ids, trades, raters, ratees, origins, item, parent = (
        texts(spans, at, f) for f in (_ID, _TRANSACTION, _RATER, _RATEE, _ORIGIN, _ITEM, _PARENT)
    )
    trust = np.fmin(numbers[at, 2], 1.0) if settings.uses_earned else np.ones(len(at))
    imported = numbers[at, 3] == 1.0 if settings.allow_imported else np.zeros(len(at), np.bool_)
    rest = trust, imported, item, parent, numbers[at, _FIRST_ASPECT:]
    ratings = Ratings(at, ids, trades, raters, ratees, numbers[at, 0], origins, *rest)
    return Decoded(kind, time_us, transactions, ratings, [], [])


@inlined
def _word(data: Bytes, start: int, size: int) -> int:
    """Which of _WORDS these bytes spell, or UNSURE."""
    if size < 2:
        return UNSURE
    word = _CANDIDATES[(data[start] + 3 * (data[start + 1] + data[start + size - 1])) % 128]
    if word == UNSURE or _SPELLINGS[word, 0] != size:
        return UNSURE
    for at in range(size):
        if data[np.uint64(start + at)] != _SPELLINGS[word, at + 1]:
            return UNSURE
    return int(word)


@inlined
def _read_string(data: Bytes, at: int, end: int, field: int, spans: Array) -> tuple[int, int]:
    close = string_end(data, at + 1, end, field == UNSURE)
    if close == UNSURE or field > _TIME or (field != UNSURE and close - at - 1 > MAX_ID_BYTES):
        return UNSURE, UNSURE
    if field == _TIME:
        return close + 1, tokens.iso_time(data, at + 1, close)
    if field != UNSURE:
        spans[field, 0], spans[field, 1] = at + 1, close - at - 1
    return close + 1, UNSURE


@inlined
def _read_number(
    data: Bytes, at: int, end: int, field: int, spans: Array, numbers: Floats
) -> tuple[int, int]:
    after, value = tokens.number(data, at, end)
    if after == UNSURE or field == UNSURE:
        return after, UNSURE
    if np.isnan(value) or field >= _IMPORTED:
        return UNSURE, UNSURE
    if field == _TIME:
        scaled = np.rint(value * (1e3 if value >= MILLISECONDS_FROM else 1e6))
        return after, int(scaled) if 0 <= scaled < LAST_TIME_US else UNSURE
    if field > _TIME:
        numbers[field - _VALUE] = value
        return after, UNSURE
    for place in range(at, after):  # an id that is a whole number is its own digits
        if not is_digit(data[place]):
            return UNSURE, UNSURE
    spans[field, 0], spans[field, 1] = at, after - at
    return after, UNSURE


@inlined
def _after_literal(data: Bytes, at: int, end: int, field: int, numbers: Floats) -> int:
    size = 5 if data[at] == ord("f") else 4
    word = _word(data, at, size) if at + size <= end else UNSURE
    if field == _IMPORTED and word > _NULL:
        numbers[field - _VALUE] = word == _TRUE
        return at + size
    return at + size if word == _NULL or (word > _NULL and field == UNSURE) else UNSURE


@leaf
def _after_items(data: Bytes, at: int, end: int, numbers: Floats) -> int:
    """Check a list of ids, and note where it starts and its length."""
    numbers[_LIST_START], length, expected = at, 0, _OPEN_LIST
    while at < end and data[at] == expected:
        at, expected = skip_space(data, at + 1, end), _COMMA
        if not length and at < end and data[at] == _CLOSE_LIST:
            break
        at, _, size = tokens.plain_id(data, at, end)
        if not 0 < size <= MAX_ID_BYTES or length == MAX_ITEMS:
            return UNSURE
        at, length = skip_space(data, at, end), length + 1
    numbers[_LIST_LENGTH] = length
    return at + 1 if at < end and data[at] == _CLOSE_LIST else UNSURE


@leaf
def _after_aspects(data: Bytes, at: int, end: int, names: Texts, numbers: Floats) -> int:
    expected = _OPEN
    while at < end and data[at] == expected:
        at = skip_space(data, at + 1, end)
        if expected == _OPEN and at < end and data[at] == _CLOSE:
            break
        close = string_end(data, at + 1, end, False) if at < end and data[at] == QUOTE else UNSURE
        colon = end if close == UNSURE else skip_space(data, close + 1, end)
        start = skip_space(data, colon + 1, end)
        if start >= end or data[colon] != COLON:
            return UNSURE
        after, value = tokens.number(data, start, end)
        if start + 4 <= end and _word(data, start, 4) == _NULL:
            after = start + 4
        elif np.isnan(value):
            return UNSURE
        for aspect in range(len(names.bounds) - 1):
            first, size = names.bounds[aspect], names.bounds[aspect + 1] - names.bounds[aspect]
            if size == close - at - 1 and _same(data, at + 1, names.data, first, size):
                numbers[_FIRST_ASPECT + aspect] = value
        at, expected = skip_space(data, after, end), _COMMA
    return at + 1 if at < end and data[at] == _CLOSE else UNSURE


@inlined
def _read_object(
    data: Bytes, at: int, end: int, reads: int, aspects: Texts, spans: Array, numbers: Floats
) -> int:
    """Fill in the known fields of an object. Gives its time."""
    time_us, seen, expected = UNSURE, 0, _OPEN
    while at < end and data[at] == expected:
        at, expected = skip_space(data, at + 1, end), _COMMA
        close = string_end(data, at + 1, end, False) if at < end and data[at] == QUOTE else UNSURE
        if close == UNSURE:
            return UNSURE
        field = _word(data, at + 1, close - at - 1)
        field = field if reads >> (field + 1) & 1 else UNSURE
        at = skip_space(data, close + 1, end)
        if at == end or data[at] != COLON or (field != UNSURE and seen >> field & 1):
            return UNSURE
        seen |= 0 if field == UNSURE else 1 << field
        at, found_us = skip_space(data, at + 1, end), UNSURE
        if at == end:
            return UNSURE
        if data[at] == QUOTE:
            at, found_us = _read_string(data, at, end, field, spans)
        elif field == _ITEMS and data[at] == _OPEN_LIST:
            at = _after_items(data, at, end, numbers)
        elif field == _ASPECTS and data[at] == _OPEN:
            at = _after_aspects(data, at, end, aspects, numbers)
        elif data[at] > COLON:
            at = _after_literal(data, at, end, field, numbers)
        else:
            at, found_us = _read_number(data, at, end, field, spans, numbers)
        if at == UNSURE:
            return UNSURE
        time_us, at = max(time_us, found_us), skip_space(data, at, end)
    closed = at < end and data[at] == _CLOSE
    while at + 1 < end and data[at + 1] in (9, 10, 13, 32):  # such as a line's end
        at += 1
    return time_us if closed and at + 1 == end else UNSURE


@inlined
def _same(data: Bytes, start: int, other: Bytes, other_start: int, size: int) -> bool:
    at = 0
    while at < size and data[start + at] == other[other_start + at]:
        at += 1
    return at == size


@inlined
def _are_equal(data: Bytes, spans: Array, field: int, other: int) -> bool:
    size = spans[field, 1]
    return bool(
        size == spans[other, 1] and _same(data, spans[field, 0], data, spans[other, 0], size)
    )


@inlined
def _is_rating(data: Bytes, spans: Array, numbers: Floats, limits: _Limits) -> bool:
    imported = limits.allows_imported and numbers[3] == 1.0
    if limits.needs_transaction and not (spans[_TRANSACTION, 1] or imported):
        return False
    if numbers[2] < 0 or numbers[2] > 1 or not limits.low <= numbers[0] <= limits.high:
        return False
    for at in range(_FIRST_ASPECT, len(numbers)):
        if numbers[at] < limits.low or numbers[at] > limits.high:
            return False
    if len(spans) > _PARENT and spans[_PARENT, 1]:
        if not spans[_ITEM, 1]:
            return False
        if _are_equal(data, spans, _PARENT, _ITEM):
            spans[_PARENT, 1] = 0
    named = spans[_RATER, 1] > 0 and spans[_RATEE, 1] > 0
    return bool(named and not _are_equal(data, spans, _RATER, _RATEE))


@inlined
def _kind_of(data: Bytes, spans: Array, numbers: Floats, limits: _Limits) -> int:
    word = _word(data, int(spans[_TYPE, 0]), int(spans[_TYPE, 1]))
    if not spans[_ID, 1]:
        return 0
    if word == _TRANSACTION and limits.takes_transactions:
        priced = not (numbers[1] < 0 or numbers[1] > MAX_PRICE)
        return _IS_TRANSACTION if priced and spans[_BUYER, 1] and spans[_SELLER, 1] else 0
    if word == _RATING and limits.takes_ratings and _is_rating(data, spans, numbers, limits):
        return _IS_RATING
    return 0


@leaf
def _scan(
    data: Bytes,
    records: tuple[Ints, Ints, Ints],
    limits: _Limits,
    aspects: Texts,
    kinds: Bytes,
    times_us: Ints,
    spans: Array,
    numbers: Floats,
) -> None:
    starts, sizes, latest_us = records
    for at in range(len(starts)):
        end = starts[at] + sizes[at]
        if sizes[at] <= limits.max_bytes and end <= _MOST_BYTES:
            time_us = _read_object(
                data, starts[at], end, limits.reads, aspects, spans[at], numbers[at]
            )
            if 0 <= time_us <= latest_us[at]:
                kinds[at] = _kind_of(data, spans[at], numbers[at], limits)
                times_us[at] = time_us if kinds[at] else 0


@kernel
def _spans_of_lists(data: Bytes, starts: Ints, lengths: Ints) -> Array:
    """Of lists that `_after_items` has checked: a row for each id."""
    spans, row = np.empty((lengths.sum(), 1, 2), np.int32), 0
    for event in range(len(starts)):
        at = starts[event]
        for _ in range(lengths[event]):
            at = skip_space(data, at + 1, len(data))
            at, spans[row, 0, 0], spans[row, 0, 1] = tokens.plain_id(data, at, len(data))
            at, row = skip_space(data, at, len(data)), row + 1
    return spans


@kernel
def _gather(data: Bytes, spans: Array, events: Ints, field: int) -> tuple[Bytes, Ints]:
    bounds = np.zeros(len(events) + 1, np.int64)
    for at in range(len(events)):
        bounds[at + 1] = bounds[at] + spans[events[at], field, 1]
    text = np.empty(bounds[-1], np.uint8)
    for at in range(len(events)):
        start, size = spans[events[at], field, 0], spans[events[at], field, 1]
        copy_bytes(data, start, size, text, bounds[at])
    return text, bounds
