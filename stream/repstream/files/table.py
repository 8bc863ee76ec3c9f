"""Turns a table's rows into events: a trade and its rating.

A cell that cannot be read goes into the event as it came, for the decoder to reject.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import orjson

from repstream.events.records import Records, Source
from repstream.events.rejections import Rejection
from repstream.files import ids, numbers
from repstream.files.dates import UnknownZoneError
from repstream.files.extra import EXTRA_FIELD
from repstream.files.grid import Grid, Row
from repstream.files.layout import Layout
from repstream.files.options import CHUNK_BYTES, CHUNK_EVENTS, ReadOptions, Warn
from repstream.files.survey import Cells, batches, cells_by_role, survey
from repstream.settings import Settings
from repstream.times import HOUR, format_time

_Read = TypeVar("_Read")
_EXTRA_CHARACTERS = 256
_BROKEN_START = b'{"unreadable_row":'


class _Time(NamedTuple):
    text: str  # ISO 8601, or what could not be read
    time_us: int | None
    usable: bool


class _Trade(NamedTuple):
    """One row, with its cells read. The fields are the roles."""

    rater: str
    ratee: str
    value: float | str | None
    time: _Time
    trade_time: _Time | None
    order: str
    price: float | None
    domain: str
    origin: str
    item: str
    review: str
    trust: float | str | None
    imported: bool | str | None
    extra: str | None


class Table:
    """A table whose columns and conventions are settled. Raises UsageError if they cannot be."""

    def __init__(
        self,
        grid: Grid,
        layout: Layout,
        settings: Settings,
        options: ReadOptions,
        now_us: int,
        warn: Warn,
    ) -> None:
        self.grid = grid
        self.layout = layout
        self.survey = survey(grid, layout, options, settings.scale, now_us, warn)
        if self.survey.odd_trust and "trust" in layout.tentative:
            self.layout = layout.without("trust")
            warn(
                f"the trust column is left unused, as {self.survey.odd_trust[:40]!r} is not from 0 "
                f"to 1; --columns trust=trust uses it, and rejects such ratings"
            )
        self.rows_read = 0
        self._settings = settings
        self._options = options
        self._latest_us = now_us + HOUR
        self._warn = warn
        self._seller = ids.clean_ids([(options.seller or "").strip()], False, warn)[0]
        self._placeholders = ids.PLACEHOLDERS | {name.strip().lower() for name in options.anonymous}
        if options.seller is not None and "ratee" in layout.places:
            warn("it has a seller column, so --seller applies only where that is blank")

    def records(self, source: Source) -> Iterator[Records]:
        self.rows_read = 0
        values: list[bytes] = []
        positions: list[int] = []
        size = 0
        with closing(ids.Occurrences()) as occurrences:
            for batch in batches(self.layout.data_rows(self.grid, self._warn)):
                self.rows_read += len(batch)
                for number, event in self._numbered_events(batch, occurrences):
                    values.append(value := self._encoded(event))
                    positions.append(number)
                    size += len(value)
                if len(values) >= CHUNK_EVENTS or size >= CHUNK_BYTES:
                    yield Records(source, values, positions)
                    values, positions, size = [], [], 0
        if values:
            yield Records(source, values, positions)

    def _numbered_events(
        self, rows: list[Row], occurrences: ids.Occurrences
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        width = self.layout.width
        trades = self._trades([row for row in rows if len(row[1]) == width])
        for number, cells in rows:
            if len(cells) == width:
                for event in self._events(next(trades), occurrences):
                    yield number, event
            else:
                yield number, self._broken(cells)

    def _encoded(self, event: dict[str, Any]) -> bytes:
        # orjson's result keeps its whole buffer of several kilobytes; a copy is only as long.
        return bytes(memoryview(orjson.dumps(event))[: self._settings.max_event_bytes + 1])

    def _trades(self, rows: list[Row]) -> Iterator[_Trade]:
        cells: Cells = cells_by_role(rows, self.layout)
        readers: dict[str, Callable[[str], Any]] = {
            "value": self._value,
            "time": self._time,
            "trade_time": lambda text: None if numbers.is_absent(text) else self._time(text),
            "price": self._price,
            "trust": partial(_optional, numbers.read_trust),
            "imported": partial(_optional, numbers.read_flag),
            "extra": lambda text: text[:_EXTRA_CHARACTERS],
        }
        columns: list[Any] = []
        for role in _Trade._fields:
            if role not in cells:
                columns.append(repeat(None if role in readers else ""))
            elif role in readers:
                columns.append(_read_each(cells[role], readers[role]))
            else:
                columns.append(
                    ids.clean_ids(cells[role], role in self.survey.float_ids, self._warn)
                )
        return map(_Trade, *columns)

    def _value(self, text: str) -> float | str | None:
        if numbers.is_absent(text):
            return None
        stars = numbers.read_stars(text, self._settings.scale)
        return stars.value if stars and stars.out_of in (None, self._settings.scale.high) else text

    def _time(self, text: str) -> _Time:
        try:
            time_us = self.survey.calendar.read(text)
        except UnknownZoneError:
            time_us = None
        if time_us is None:
            # Worded so that the decoder cannot find a time in it that the column does not mean.
            return _Time(f"unreadable: {text}" if text else "", None, False)
        return _Time(format_time(time_us), time_us, time_us <= self._latest_us)

    def _price(self, text: str) -> float | None:
        if numbers.PLAIN_PRICE.fullmatch(text):
            return float(text)
        readings = numbers.price_readings(text)
        return readings.get(self.survey.decimal_mark, next(iter(readings.values()), None))

    def _events(self, row: _Trade, occurrences: ids.Occurrences) -> list[dict[str, Any]]:
        ratee = row.ratee or self._seller
        traded = row.trade_time or row.time
        rater = self._rater(row, ratee, occurrences)
        if rater == ratee and rater.isdigit():
            self._warn("if raters and ratees are numbered separately, give --separate-ids")
        key = ids.digest(row.order, rater, ratee) if row.order else _content_key(row, rater, ratee)
        trade: dict[str, Any] = {
            "type": "transaction",
            "id": f"t-{key}",
            "buyer": rater,
            "seller": ratee,
            "time": traded.text,
        }
        if row.price is not None:
            trade["price"] = row.price
        if row.domain:
            trade["domain"] = _label(row.domain)
        if row.value is None or (row.trade_time and not traded.usable):
            return [trade]
        rating = {
            "type": "rating",
            "id": f"r-{ids.digest(key, row.time.time_us, row.value) if row.order else key}",
            "transaction": trade["id"],
            "rater": rater,
            "ratee": ratee,
            "value": row.value,
            "time": row.time.text,
        }
        if row.origin:
            rating["origin"] = _label(row.origin)
        if row.trust is not None:
            rating["trust"] = row.trust
        if row.imported:
            rating["imported"] = row.imported
        if row.extra is not None:
            rating[EXTRA_FIELD] = row.extra
        # Where both would be rejected for one fault, the rating alone stands for the row.
        sound = traded.usable and rater != ratee and _is_id(rater) and _is_id(ratee)
        return [trade, rating] if sound else [rating]

    def _rater(self, row: _Trade, ratee: str, occurrences: ids.Occurrences) -> str:
        if row.rater.lower() in self._placeholders:
            self._warn(f"each row by {row.rater.lower()!r} counts as another person's")
        elif row.rater:
            return ids.RATER_START + row.rater if self._options.separate_ids else row.rater
        elif "rater" not in self.layout.places or row.order or row.review:
            self._warn("each order or row with no rater counts as another person's")
        else:
            self._warn("rows with a blank rater are rejected; --anonymous '' would count them")
            return ""
        if row.order or row.review:
            return ids.ANONYMOUS_START + ids.digest(
                row.order, "" if row.order else row.review, ratee
            )
        # Two nameless people may give the same stars on the same day.
        key = _content_key(row, "", ratee)
        return ids.ANONYMOUS_START + ids.digest(key, occurrences.next(key))

    def _broken(self, cells: list[str]) -> dict[str, Any]:
        problem = (
            f"the row has {len(cells)} cells where the table has {self.layout.width}; "
            "a cell that holds the separator needs quotes"
        )
        return {"unreadable_row": problem, "cells": cells}


def reworded(rejection: Rejection) -> Rejection:
    """The decoder sees a row that could not be split as an event with no type. Say what it was."""
    if not rejection.event.startswith(_BROKEN_START + b'"'):
        return rejection
    problem = rejection.event[len(_BROKEN_START) + 1 : 300].partition(b'"')[0]
    return dataclasses.replace(rejection, message=problem.decode(errors="replace"))


def _content_key(row: _Trade, rater: str, ratee: str) -> str:
    traded_us = row.trade_time.time_us if row.trade_time else None
    return ids.digest(rater, ratee, row.time.time_us, row.value, traded_us, row.price, row.item)


def _read_each(texts: list[str], read: Callable[[str], _Read]) -> list[_Read]:
    known = {text: read(text) for text in set(texts)}
    return [known[text] for text in texts]


def _optional(read: Callable[[str], _Read | None], text: str) -> _Read | str | None:
    if numbers.is_absent(text):
        return None
    return text if (found := read(text)) is None else found


def _is_id(text: str) -> bool:
    return 0 < len(text.encode()) <= ids.MAX_ID_BYTES


def _label(text: str) -> str:
    """A long category must not cost a row its rating."""
    return text if _is_id(text) else ids.digest(text)
