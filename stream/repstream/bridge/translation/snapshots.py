"""Follows a source's snapshots: whether one is under way, and which rows the last one lacked.

Times in milliseconds are the timestamps of Kafka's records.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from repstream.bridge.base.plan import Source
from repstream.bridge.formats.envelopes import Change, Document, Record
from repstream.bridge.translation.mapping import Event
from repstream.bridge.translation.rows import Rows
from repstream.times import DAY

_PAUSE_MS = 10_000  # a snapshot that has been silent this long is taken to be over
_PLAIN_PAUSE_MS = 3000  # for records that only look like one
_FIRST, _LAST = ("first", "first_in_data_collection"), ("last", "last_in_data_collection")
_MARKS = ("true", True, *_FIRST, *_LAST)


class Arrival:
    """Tells whether more of a history is still to come."""

    def __init__(self, grace_us: int) -> None:
        self.has_begun = False  # whether an earlier round has read from the source
        self.snapshot_ms = self.other_ms = 0  # of the last record inside a snapshot, and outside
        self.likely_until_ms = 0
        self._grace_us, self._started_ms = grace_us, _now_ms()
        self._newest_us: int | None = None

    def see(self, record: Record, change: Change) -> bool:
        """Gives True for a record of a snapshot."""
        mark = (change.source or {}).get("snapshot")
        inside = mark in _MARKS if mark is not None else change.op == "r"
        if inside and mark != "last":
            self.snapshot_ms = max(self.snapshot_ms, record.timestamp)
        elif record.timestamp > self.other_ms and (change.op or mark):
            self.other_ms = record.timestamp
        return inside

    def see_first(self, batch: Sequence[Record], changes: list[Change], events: list[Any]) -> None:
        """A source's first records may be a snapshot without Debezium's marks. Their age tells."""
        if self.has_begun or not batch or changes[0].op or "snapshot" in (changes[0].source or ()):
            return
        flattened, stamp_ms = changes[0].flattened, min(batch[-1].timestamp, _now_ms())
        if stamp_ms < (_now_ms() - _PAUSE_MS if flattened else self._started_ms - 1000):
            return
        for time_us in (each["time"] for each in events if type(each) is dict):
            newest_us, self._newest_us = self._newest_us, max(time_us, self._newest_us or 0)
            unsorted = flattened or newest_us is None or time_us < newest_us - self._grace_us
            if unsorted and time_us < stamp_ms * 1000 - DAY:
                self.likely_until_ms = stamp_ms + (_PAUSE_MS if flattened else _PLAIN_PAUSE_MS)


def is_under_way(arrivals: Iterable[Arrival]) -> bool:
    """One connector fills several topics, and marks its end in only one of them."""
    times = [(each.snapshot_ms, each.other_ms, each.likely_until_ms) for each in arrivals]
    snapshot_ms, other_ms, until_ms = map(max, zip(*times, strict=True))
    marked = other_ms < snapshot_ms and abs(_now_ms() - snapshot_ms) < _PAUSE_MS
    return bool(marked or _now_ms() < until_ms)


@dataclass
class Snapshots:
    """A row that is deleted while its connector is away leaves no record. A snapshot lacks it."""

    oldest_ms: int | None = None  # of any record
    anew: bool = False  # the topic was made anew since the last snapshot
    tables: list[list[str]] = field(default_factory=list)  # up to two that feed the source
    swept_ms: int = 0  # the end of the last snapshot that was compared with the rows
    # Of the snapshots' records since then:
    earliest_ms: int | None = None
    latest_ms: int = 0
    first_ms: int = 0  # the last that was marked as a start
    ends_ms: list[int] = field(default_factory=list)  # the last two

    def __post_init__(self) -> None:
        self.problem: str | None = None  # why rows that the last snapshot lacked still count
        self._doubted_ms = 0

    def see_all(self, batch: Sequence[Record]) -> None:
        if batch:
            oldest_ms = min(map(attrgetter("timestamp"), batch))
            self.oldest_ms = min(oldest_ms, oldest_ms if self.oldest_ms is None else self.oldest_ms)

    def see(self, record: Record, source: Document) -> None:
        """Takes a record of a snapshot."""
        mark, stamp_ms = source.get("snapshot"), record.timestamp
        if stamp_ms <= self.swept_ms:
            return
        if self.earliest_ms is None or stamp_ms < self.earliest_ms:
            self.earliest_ms = stamp_ms
        if stamp_ms > self.latest_ms:
            self.latest_ms = stamp_ms
        if mark in _FIRST and not record.timestamp_type:  # brokers may stamp it after its followers
            self.first_ms = max(stamp_ms, self.first_ms)
        elif mark in _LAST:
            self.ends_ms = sorted({*self.ends_ms, stamp_ms})[-2:]
            names = map(source.get, ("name", "db", "schema", "table"))
            table = [each[:200] if type(each) is str else "" for each in names]
            if len(self.tables) < 2 and table not in self.tables:
                self.tables.append(table)

    def sweep(self, rows: Rows, source: Source) -> list[Event]:
        """If a snapshot has ended, takes out the rows that have had no record since it began."""
        ended = self.ends_ms[-1:] == [self.latest_ms] != [self._doubted_ms]
        if self.earliest_ms is None or not ended:
            return []
        several = len(self.ends_ms) > 1
        began_ms = max(self.ends_ms[0], self.first_ms) if several else self.earliest_ms
        lacking, held = [], 0
        if source.snapshots != "partial" and (self.oldest_ms or 0) < began_ms:
            older = [row.id if row.timestamp_ms < began_ms else None for row in rows.counting()]
            lacking, held = list(filter(None, older)), len(older)
        if lacking and source.snapshots is None and (doubt := self._doubt(len(lacking), held)):
            self._doubted_ms = self.latest_ms
            self.problem = (
                f"a snapshot of {source.topic} lacks {len(lacking):,} of {held:,} rows, which "
                f'still count as {doubt}; set snapshots = "whole" to take them out, or "partial"'
            )
            return []
        self.swept_ms, self.earliest_ms, self.ends_ms = self.latest_ms, None, []
        self.anew, self.problem = False, None
        return [event for row_id in lacking for event in rows.sweep(row_id, self.swept_ms)]

    def _doubt(self, lacking: int, held: int) -> str | None:
        if len(self.tables) > 1:
            return "they may be another table's"
        return None if 2 * lacking < held or self.anew else "it may be of a part of the table"


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
