"""Reads plain, valid transactions and ratings without making a Python object for any of them.

It only ever accepts. Whatever it is unsure of goes to the full decoder, which alone rejects.
"""

from typing import NamedTuple

import numpy as np

from repstream.events import tokens
from repstream.events.columns import Decoded, EventKind, Ratings, Texts, Transactions
from repstream.events.packed import Packed
from repstream.events.tokens import COLON, QUOTE, UNSURE, is_digit, skip_space, string_end
from repstream.events.types import RATINGS, TRANSACTIONS
from repstream.native.compiled import Array, Bytes, Floats, Ints, inlined, kernel, leaf
from repstream.native.intrinsics import copy_bytes
from repstream.settings import Settings
from repstream.shapes import MAX_ID_BYTES, MAX_PRICE
from repstream.times import LAST_TIME_US, MILLISECONDS_FROM

_TEXTS = ("id", "transaction", "rater", "ratee", "origin", "buyer", "seller", "domain", "type")
_WORDS = (*_TEXTS, "time", "value", "price", "trust", "imported", "rating", "null", "true", "false")
_ID, _TRANSACTION, _RATER, _RATEE, _ORIGIN, _BUYER, _SELLER, _DOMAIN, _TYPE = range(9)
_TIME, _VALUE, _PRICE, _TRUST, _IMPORTED, _RATING, _NULL, _TRUE, _FALSE = range(9, 18)
_SPELLINGS = np.array([[len(word), *word.encode().ljust(11)] for word in _WORDS], np.uint8)
# Three of its letters tell each word from the others.
_CANDIDATES = np.full(64, UNSURE)
_CANDIDATES[[(w[0] + 2 * w[1] + w[-1]) % 64 for w in map(str.encode, _WORDS)]] = range(len(_WORDS))
_MOST_BYTES = 2**31 - 1  # of a buffer, since places in it are kept in 32 bits
_OPEN, _CLOSE, _COMMA = b"{},"
_IS_TRANSACTION, _IS_RATING = int(EventKind.TRANSACTION), int(EventKind.RATING)


class _Limits(NamedTuple):
    low: float
    high: float
    max_bytes: int
    needs_transaction: bool
    allows_imported: bool
    takes_transactions: bool
    takes_ratings: bool


def scan(values: Packed, topic: str | None, latest_us: Ints, settings: Settings) -> Decoded:
    """What it leaves has the kind REJECTED and no rejection. Later than `latest_us` is left."""
    limits = _Limits(
        float(settings.scale.low),
        float(settings.scale.high),
        settings.max_event_bytes,
        settings.require_transaction,
        settings.allow_imported,
        topic in (None, TRANSACTIONS),
        topic in (None, RATINGS),
    )
    data, count = values.data, len(values)
    kind, time_us = np.zeros(count, np.uint8), np.zeros(count, np.int64)
    spans, numbers = np.zeros((count, len(_TEXTS), 2), np.int32), np.full((count, 4), np.nan)
    _scan(data, values.starts, values.sizes, latest_us, limits, kind, time_us, spans, numbers)

    def texts(at: Ints, *fields: int) -> list[Texts]:
        gathered = [Texts(*_gather(data, spans, at, field)) for field in fields]
        for each in gathered:
            each.data.flags.writeable = False  # as the full decoder's are
        return gathered

    at = np.flatnonzero(kind == EventKind.TRANSACTION)
    ids, buyers, sellers, domains = texts(at, _ID, _BUYER, _SELLER, _DOMAIN)
    transactions = Transactions(at, ids, buyers, sellers, numbers[at, 1], domains)
    at = np.flatnonzero(kind == EventKind.RATING)
    ids, trades, raters, ratees, origins = texts(at, _ID, _TRANSACTION, _RATER, _RATEE, _ORIGIN)
    trust = np.fmin(numbers[at, 2], 1.0) if settings.uses_earned else np.ones(len(at))
    imported = numbers[at, 3] == 1.0 if settings.allow_imported else np.zeros(len(at), np.bool_)
    ratings = Ratings(at, ids, trades, raters, ratees, numbers[at, 0], origins, trust, imported)
    return Decoded(kind, time_us, transactions, ratings, [], [])


@inlined
def _word(data: Bytes, start: int, size: int) -> int:
    """Which of _WORDS these bytes spell, or UNSURE."""
    if size < 2:
        return UNSURE
    word = _CANDIDATES[(data[start] + 2 * data[start + 1] + data[start + size - 1]) % 64]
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
    if np.isnan(value) or field == _IMPORTED:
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
def _read_object(data: Bytes, at: int, end: int, spans: Array, numbers: Floats) -> int:
    """Fill in the known fields of a flat object. Gives its time."""
    time_us, seen, expected = UNSURE, 0, _OPEN
    while at < end and data[at] == expected:
        at, expected = skip_space(data, at + 1, end), _COMMA
        close = string_end(data, at + 1, end, False) if at < end and data[at] == QUOTE else UNSURE
        if close == UNSURE:
            return UNSURE
        field = _word(data, at + 1, close - at - 1)
        field = field if field <= _IMPORTED else UNSURE
        at = skip_space(data, close + 1, end)
        if at == end or data[at] != COLON or (field != UNSURE and seen >> field & 1):
            return UNSURE
        seen |= 0 if field == UNSURE else 1 << field
        at, found_us = skip_space(data, at + 1, end), UNSURE
        if at == end:
            return UNSURE
        if data[at] == QUOTE:
            at, found_us = _read_string(data, at, end, field, spans)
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
def _rates_another(data: Bytes, spans: Array) -> bool:
    if spans[_RATER, 1] != spans[_RATEE, 1]:
        return bool(spans[_RATER, 1] and spans[_RATEE, 1])
    at, size = 0, spans[_RATER, 1]
    while at < size and data[spans[_RATER, 0] + at] == data[spans[_RATEE, 0] + at]:
        at += 1
    return bool(at < size)


@inlined
def _kind_of(data: Bytes, spans: Array, numbers: Floats, limits: _Limits) -> int:
    word = _word(data, int(spans[_TYPE, 0]), int(spans[_TYPE, 1]))
    if not spans[_ID, 1]:
        return 0
    if word == _TRANSACTION and limits.takes_transactions:
        priced = not (numbers[1] < 0 or numbers[1] > MAX_PRICE)
        return _IS_TRANSACTION if priced and spans[_BUYER, 1] and spans[_SELLER, 1] else 0
    if word == _RATING and limits.takes_ratings and limits.low <= numbers[0] <= limits.high:
        imported = limits.allows_imported and numbers[3] == 1.0
        traded = spans[_TRANSACTION, 1] > 0 or imported or not limits.needs_transaction
        trusted = not (numbers[2] < 0 or numbers[2] > 1)
        return _IS_RATING if traded and trusted and _rates_another(data, spans) else 0
    return 0


@leaf
def _scan(
    data: Bytes,
    starts: Ints,
    sizes: Ints,
    latest_us: Ints,
    limits: _Limits,
    kinds: Bytes,
    times_us: Ints,
    spans: Array,
    numbers: Floats,
) -> None:
    for at in range(len(starts)):
        end = starts[at] + sizes[at]
        if sizes[at] <= limits.max_bytes and end <= _MOST_BYTES:
            time_us = _read_object(data, starts[at], end, spans[at], numbers[at])
            if 0 <= time_us <= latest_us[at]:
                kinds[at] = _kind_of(data, spans[at], numbers[at], limits)
                times_us[at] = time_us if kinds[at] else 0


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
