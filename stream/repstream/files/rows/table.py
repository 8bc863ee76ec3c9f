"""Turns a table's rows into events, a trade and its rating, and gives each row its fate."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

import numpy as np
import orjson

from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.files.base.grid import Block, Grid
from repstream.files.base.options import CHUNK_BYTES, CHUNK_EVENTS, Reading
from repstream.files.base.tally import Fate, Fates
from repstream.files.cells import ids
from repstream.files.cells.time_columns import NO_TIME_US
from repstream.files.layouts.filters import withdraws
from repstream.files.layouts.layout import Layout
from repstream.files.layouts.survey import Survey
from repstream.files.rows.reconcile import Entry, Outcome
from repstream.files.rows.trades import TradeReader, Trades
from repstream.files.rows.writing import FAULT, usual_keys, written
from repstream.native.compiled import Bools, Ints

_WHOLE_ORDER = re.compile("order|total|amount", re.I)


class Table:
    """A table whose columns and conventions are settled. Raises UsageError if they cannot be.

    Read it within `overlaps.reconciled`, or each row is taken as if it were alone.
    """

    def __init__(self, grid: Grid, layout: Layout, reading: Reading) -> None:
        self.grid, self.reading, self.survey = grid, reading, Survey(grid, layout, reading)
        self.layout = self.survey.layout
        self.reader = TradeReader(self.layout, self.survey, reading)
        self.rows_read, self.fates = 0, Fates()
        self.outcomes: Callable[[int, int], dict[int, Outcome]] = lambda first, last: {}
        for note in layout.notes:
            reading.warn(note)

    def records(self, source: Source) -> Iterator[Records]:
        values: list[bytes] = []
        positions: list[int] = []
        size = self.rows_read = 0
        with closing(ids.Occurrences()) as occurrences:
            for rows in self._batches():
                self.rows_read += len(rows) + len(rows.broken)
                lines, events = self._events(rows, occurrences)
                if self.grid.blocks and len(lines):  # each is a chunk's worth, and best left packed
                    yield Records(source, events, lines.tolist())
                    continue
                values += events
                positions += lines.tolist()
                size += len(events.buffer)
                if len(values) >= CHUNK_EVENTS or (values and size >= CHUNK_BYTES):
                    yield Records(source, values, positions)
                    values, positions, size = [], [], 0
        if values:
            yield Records(source, values, positions)

    def entries(self, table: int, chosen: Bools) -> Iterator[Entry]:
        """Of the `meeting_rows` that are `chosen`, give those that can bear on another."""
        layout, reader, start = self.layout, self.reader, 0
        price = layout.column_name(layout.places.get("price", 0))
        habits = self.survey.numbered, layout.export.itemized, bool(_WHOLE_ORDER.search(price))
        unused = layout.unused
        with closing(ids.Occurrences()) as occurrences:
            for whole in self.meeting_rows():
                rows = whole.only(chosen[start : (start := start + len(whole))].tolist())
                trades = reader.trades(cells := reader.cells(rows), occurrences, quiet=True)
                updates, products = (reader.column(cells, role) for role in ("updated", "product"))
                is_cut_off = self._is_cut_off(trades)
                for at, (line, raw) in enumerate(rows):
                    failed = [e.place for e in layout.conditions if not e.holds(raw[e.place])]
                    if (failed or trades.is_sound[at]) and not is_cut_off[at]:
                        updated_us = None if updates[at] == NO_TIME_US else updates[at]
                        others = tuple(hash(raw[place].strip()) for place in unused)
                        by_status = any(withdraws(layout.column_name(n), raw[n]) for n in failed)
                        facts = bool(trades.rates[at]), updated_us, products[at], others
                        left_out = bool(failed), by_status and bool(trades.columns["review"][at])
                        yield Entry(table, line, trades.row(at), *facts, *left_out, *habits)

    def meeting_rows(self) -> Iterator[Block]:
        """Even a row that is left out may end a review."""
        every = self.layout.data_batches(self.grid, self.reading.warn)
        return every if {"review", "updated"} & self.layout.places.keys() else self._batches()

    def _batches(self) -> Iterator[Block]:
        leave_out = partial(self.fates.set, fate=Fate.FILTERED_OUT)
        runs = self.layout.data_batches(self.grid, self.reading.warn, leave_out)
        return (self.layout.wanted(rows, leave_out) for rows in runs)

    def _events(self, rows: Block, seen: ids.Occurrences) -> tuple[Ints, Packed]:
        """Give the line of each event, and the events, in the order of the rows."""
        lines, events = self._whole_events(rows, seen) if rows else (np.arange(0), Packed.of([]))
        if broken := {n: _broken(cells, self.layout.width) for n, cells in rows.broken.items()}:
            self.fates.set_all(np.array(list(broken)), Fate.REJECTED)
            lines, values = np.append(lines, list(broken)), [*events, *broken.values()]
            order = np.argsort(lines, kind="stable")
            lines, events = lines[order], Packed.of([values[at] for at in order])
        sizes = np.minimum(events.sizes, self.reading.settings.max_event_bytes + 1)
        return lines, Packed(events.buffer, events.starts, sizes)

    def _whole_events(self, rows: Block, seen: ids.Occurrences) -> tuple[Ints, Packed]:
        lines, cells = np.fromiter(rows.lines, int, len(rows)), self.reader.cells(rows)
        trades = self.reader.trades(cells, seen)
        keys, fates = usual_keys(trades), self._fates_alone(trades)
        # Where both events would be rejected for one fault, one alone stands for the row.
        is_dated = (trades.traded_us >= 0) & (trades.traded_us <= self.reader.latest_us)
        rating = trades.has_value & (is_dated | (trades.traded_us == trades.rated_us))
        sent = np.column_stack([trades.is_sound | ~rating, rating])
        for line, outcome in self.outcomes(int(lines[0]), int(lines[-1])).items():
            fates[at := int(lines.searchsorted(line))] = outcome.fate
            if row := outcome.row:
                for role, value in zip(row._fields[1:], row[1:], strict=True):  # not the rater
                    trades.columns[role][at] = value
                trades.rated_us[at], trades.traded_us[at] = row.time, row.traded_us
                (keys[0][at], keys[1][at]), sent[at, 1] = outcome.keys, row.value is not None
            sent[at] &= outcome.is_sent
        self.fates.set_all(lines, fates)
        events, kept = written(trades, cells, keys, self.reading.options.keep_ids), sent.ravel()
        return lines.repeat(2)[kept], Packed(events.buffer, events.starts[kept], events.sizes[kept])

    def _fates_alone(self, trades: Trades) -> Ints:
        settings, waited_us = self.reading.settings, trades.rated_us - trades.traded_us
        joins = (-settings.grace_us <= waited_us) & (waited_us <= settings.rating_deadline_us)
        if not joins.all():
            joins |= np.array(trades.columns["imported"], bool) | (not settings.require_transaction)
        is_bad = ~trades.is_sound | (trades.has_value & ~trades.rates)
        cases = [is_bad, self._is_cut_off(trades), ~trades.has_value, joins]
        fates = [Fate.REJECTED, Fate.FILTERED_OUT, Fate.UNRATED, Fate.COUNTED]
        return np.select(cases, fates, Fate.REJECTED)

    def _is_cut_off(self, trades: Trades) -> Bools:
        until_us = self.reading.until_us
        times_us = np.where(trades.has_value, trades.rated_us, trades.traded_us)
        return np.zeros(len(times_us), bool) if until_us is None else times_us >= until_us


def _broken(cells: list[str], width: int) -> bytes:
    fault = f"the row has {len(cells)} cells where the table has {width}"
    hint = "a cell that holds the separator needs quotes"
    return orjson.dumps({FAULT: f"{fault}; {hint}", "cells": cells})
