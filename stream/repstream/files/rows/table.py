"""Turns a table's rows into events: a trade and its rating.

A cell that cannot be read goes into the event as it came, for the decoder to reject.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any
from zlib import crc32

import numpy as np
import orjson
from numpy.typing import NDArray

from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.events.rejections import Reason, Rejection
from repstream.files.base.grid import Grid, Row, lines_of, of_width, only
from repstream.files.base.options import CHUNK_BYTES, CHUNK_EVENTS, ReadOptions, Warn
from repstream.files.base.tally import Fate, Fates
from repstream.files.cells import ids
from repstream.files.layouts.layout import Layout
from repstream.files.layouts.survey import survey
from repstream.files.rows.plain_rows import plain_events
from repstream.files.rows.reconcile import Entry, Outcome, in_window
from repstream.files.rows.trades import (
    EXTRA_FIELD,
    UNREADABLE,
    Trade,
    TradeReader,
    trade_key,
    version_key,
)
from repstream.native.compiled import Ints
from repstream.settings import Settings

Event = dict[str, Any]
NO_TIME = "cannot read the time"
_BROKEN_START = b'{"unreadable_row":'
_DERIVED_START = re.compile(rb'\{"type":"(rating","id":"r|transaction","id":"t)-[0-9a-f]{32}"')
_WHOLE_ORDER = re.compile("order|total|amount", re.I)


class Table:
    """A table whose columns and conventions are settled. Raises UsageError if they cannot be.

    Read it within `overlaps.reconciled`, or each row is taken as if it were alone.
    """

    def __init__(
        self,
        grid: Grid,
        layout: Layout,
        settings: Settings,
        options: ReadOptions,
        now_us: int,
        warn: Warn,
        until_us: int | None = None,
    ) -> None:
        self.grid, self.warn = grid, warn
        self.survey = survey(grid, layout, options, settings.scale, now_us, warn)
        self.layout = layout.without(*self.survey.unfit_roles)
        self.rows_read = 0
        self.fates = Fates()
        self.outcomes: Callable[[int, int], dict[int, Outcome]] = lambda first, last: {}
        self._settings, self._until_us = settings, until_us
        self.reader = TradeReader(self.layout, self.survey, settings, options, now_us, warn)
        for note in layout.notes:
            warn(note)
        if options.seller is not None and "ratee" in layout.places:
            warn("it has a seller column, so --seller applies only where that is blank")

    def records(self, source: Source) -> Iterator[Records]:
        values: list[bytes] = []
        positions: list[int] = []
        size = 0
        with closing(ids.Occurrences()) as occurrences:
            for rows, outcomes in self._decided_batches():
                lines, events = self._encoded_batch(rows, outcomes, occurrences)
                if self.grid.blocks:  # each is a chunk's worth, and is best left packed
                    yield Records(source, events, lines.tolist())
                    continue
                values += events
                positions += lines.tolist()
                size += len(events.buffer)
                if len(values) >= CHUNK_EVENTS or size >= CHUNK_BYTES:
                    yield Records(source, values, positions)
                    values, positions, size = [], [], 0
        if values:
            yield Records(source, values, positions)

    def events(self) -> Iterator[tuple[int, list[Event]]]:
        """Each row's line and events. Fills in `fates` on the way."""
        with closing(ids.Occurrences()) as occurrences:
            for rows, outcomes in self._decided_batches():
                yield from self._row_by_row(rows, outcomes, occurrences)

    def entries(self, table: int, chosen: NDArray[np.bool_]) -> Iterator[Entry]:
        """Of the whole rows that are `chosen`, those that have a trade."""
        layout, reader, start = self.layout, self.reader, 0
        price = layout.column_name(layout.places.get("price", 0))
        habits = self.survey.numbered, layout.export.itemized, bool(_WHOLE_ORDER.search(price))
        unused = layout.unused
        with closing(ids.Occurrences()) as occurrences:
            for whole in self.whole_batches():
                rows = only(whole, chosen[start : start + len(whole)].tolist())
                start += len(whole)
                cells = reader.cells(rows)
                details = (reader.column(cells, role) for role in ("updated", "product", "text"))
                for (line, raw), row, updated_us, product, text in zip(
                    rows, reader.trades(cells), *details, strict=False
                ):
                    row = row._replace(rater=reader.rater(row, occurrences))
                    if _is_sound(row, row.rater) and not self._is_cut_off(row):
                        others = tuple(hash(raw[at].strip()) for at in unused)
                        facts = self._rates(row), updated_us, product, _text_hash(text, row), others
                        yield Entry(table, line, row, *facts, *habits)

    def whole_batches(self) -> Iterator[Sequence[Row]]:
        """Give the rows that fit the header, in runs."""
        return map(self._whole, self._batches())

    def _batches(self) -> Iterator[Sequence[Row]]:
        def leave_out(line: int) -> None:
            self.fates[line] = Fate.FILTERED_OUT

        runs = self.layout.data_batches(self.grid, self.warn, leave_out)
        return filter(None, (self.layout.wanted(rows, leave_out) for rows in runs))

    def _decided_batches(self) -> Iterator[tuple[Sequence[Row], dict[int, Outcome]]]:
        self.rows_read = 0
        for rows in self._batches():
            self.rows_read += len(rows)
            lines = lines_of(rows)
            yield rows, self.outcomes(lines[0], lines[-1])

    def _whole(self, rows: Sequence[Row]) -> Sequence[Row]:
        return of_width(rows, self.layout.width)

    def _encoded_batch(
        self, rows: Sequence[Row], outcomes: dict[int, Outcome], occurrences: ids.Occurrences
    ) -> tuple[Ints, Packed]:
        """The line of each event, and the events, in the order of the rows."""
        whole = self._whole(rows)
        lines = np.fromiter(lines_of(whole), np.int64, len(whole))
        free, cells = ~np.isin(lines, list(outcomes)), self.reader.cells(whole)
        taken, events = plain_events(cells, free, self.reader, self._settings, self._until_us)
        self.fates.set_all(lines[taken], Fate.COUNTED)
        positions = lines[taken].repeat(2)
        if len(events) == 2 * len(rows):
            return positions, events
        others = only(rows, np.isin(lines_of(rows), lines[taken], invert=True).tolist())
        numbered = [
            (line, self._encoded(event))
            for line, own in self._row_by_row(others, outcomes, occurrences)
            for event in own
        ]
        positions = np.append(positions, [line for line, _ in numbered])
        order = np.argsort(positions, kind="stable")
        return positions[order], _joined(events, Packed.of([each for _, each in numbered]), order)

    def _row_by_row(
        self, rows: Sequence[Row], outcomes: dict[int, Outcome], occurrences: ids.Occurrences
    ) -> Iterator[tuple[int, list[Event]]]:
        trades = self.reader.trades(self.reader.cells(self._whole(rows)))
        for number, cells in rows:
            if len(cells) == self.layout.width:
                rater = self.reader.rater(row := next(trades), occurrences)
                self.fates[number], events = self._row(row, rater, outcomes.get(number))
            else:
                self.fates[number], events = Fate.REJECTED, [self._broken(cells)]
            yield number, events

    def _row(self, row: Trade, rater: str, outcome: Outcome | None) -> tuple[Fate, list[Event]]:
        if rater == row.ratee and rater.isdigit():
            self.warn("if raters and ratees are numbered separately, give --separate-ids")
        if outcome and outcome.row:
            return outcome.fate, _events(outcome.row, rater, outcome.key, outcome.rating_key, True)
        key, sound = trade_key(row, rater), _is_sound(row, rater)
        events = _events(row, rater, key, version_key(key, row) if row.order else key, sound)
        return outcome.fate if outcome else self._fate_alone(row, sound), events

    def _fate_alone(self, row: Trade, sound: bool) -> Fate:
        if not sound or (row.value is not None and not self._rates(row)):
            return Fate.REJECTED
        if self._until_us is not None and self._is_cut_off(row):
            return Fate.FILTERED_OUT
        if row.value is None:
            return Fate.UNRATED
        if row.trade_time is None or row.imported:
            return Fate.COUNTED
        joins = in_window(row.time.time_us or 0, [row.trade_time.time_us or 0], self._settings)
        return Fate.COUNTED if joins else Fate.REJECTED

    def _rates(self, row: Trade) -> bool:
        fits = self.reader.is_on_scale(row.value) and self.reader.are_on_scale(row.aspects)
        return fits and row.time.usable and str not in (type(row.trust), type(row.imported))

    def _is_cut_off(self, row: Trade) -> bool:
        time = row.traded if row.value is None else row.time
        return self._until_us is not None and (time.time_us or 0) >= self._until_us

    def _encoded(self, event: Event) -> bytes:
        # orjson's result keeps its whole buffer of several kilobytes; a copy is only as long.
        return bytes(memoryview(orjson.dumps(event))[: self._settings.max_event_bytes + 1])

    def _broken(self, cells: list[str]) -> Event:
        problem = (
            f"the row has {len(cells)} cells where the table has {self.layout.width}; "
            "a cell that holds the separator needs quotes"
        )
        return {"unreadable_row": problem, "cells": cells}


def _joined(first: Packed, second: Packed, order: Ints) -> Packed:
    starts = np.append(first.starts, second.starts + len(first.buffer))
    sizes = np.append(first.sizes, second.sizes)
    return Packed(first.buffer + second.buffer, starts[order], sizes[order])


def _events(row: Trade, rater: str, key: str, rating_key: str, sound: bool) -> list[Event]:
    traded = row.trade_time or row.time
    trade: Event = {
        "type": "transaction",
        "id": f"t-{key}",
        "buyer": rater,
        "seller": row.ratee,
        "time": traded.text,
    }
    trade |= _given(price=row.price, domain=row.domain and _label(row.domain), items=row.items)
    if row.value is None or (row.trade_time and not traded.usable):
        return [trade]
    rating = {
        "type": "rating",
        "id": f"r-{rating_key}",
        "transaction": trade["id"],
        "rater": rater,
        "ratee": row.ratee,
        "value": row.value,
        "time": row.time.text,
    }
    rating |= _given(origin=row.origin and _label(row.origin), trust=row.trust)
    rating |= _given(imported=row.imported or None, item=row.sent_item, parent=row.parent)
    rating |= _given(aspects=dict(row.aspects) or None)
    if row.extra is not None:
        rating[EXTRA_FIELD] = row.extra
    # Where both would be rejected for one fault, the rating alone stands for the row.
    return [trade, rating] if sound else [rating]


def _given(**fields: object) -> Event:
    return {name: value for name, value in fields.items() if value not in (None, "")}


def reworded(rejection: Rejection) -> Rejection:
    """The decoder knows events and not cells. Say what was wrong with the row."""
    message = None
    if rejection.event.startswith(_BROKEN_START + b'"'):
        problem = rejection.event[len(_BROKEN_START) + 1 : 300].partition(b'"')[0]
        message = problem.decode(errors="replace")
    elif rejection.reason == Reason.MALFORMED and _DERIVED_START.match(rejection.event):
        message = _unreadable_cell(rejection.event)
    return dataclasses.replace(rejection, message=message) if message else rejection


def _unreadable_cell(sent: bytes) -> str | None:
    try:
        event = orjson.loads(sent)
    except orjson.JSONDecodeError:
        return None
    if (time := event.get("time")) == "":
        return "the row has no time; --date gives it one"
    if isinstance(time, str) and time.startswith(UNREADABLE):
        return f"{NO_TIME} {time.removeprefix(UNREADABLE)[:60]!r}"
    if isinstance(value := event.get("value"), str):
        return f"cannot read the rating {value[:60]!r} as a number on the scale"
    return None


def _is_sound(row: Trade, rater: str) -> bool:
    """Whether the row has a trade that can count."""
    usable = (row.trade_time or row.time).usable
    return usable and rater != row.ratee and _is_id(rater) and _is_id(row.ratee)


def _is_id(text: str) -> bool:
    return 0 < len(text.encode()) <= ids.MAX_ID_BYTES


def _label(text: str) -> str:
    """A long category must not cost a row its rating."""
    return text if _is_id(text) else ids.digest(text)


def _text_hash(text: str, row: Trade) -> int:
    return crc32(" ".join([*text.split(), *map(str, row.aspects)]).encode())
