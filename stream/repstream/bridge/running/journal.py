"""The bridge's state, as a log on a topic of its own. docs/formats.md has the format.

Rows and events count only once a commit follows them, and events are sent only after it. So after a
crash the next run sends exactly those again, whatever has become of the sources meanwhile. A run
begins with a start record, after which whatever an earlier run still writes is ignored.
"""

import logging
import uuid
from bisect import bisect_left
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from repstream.bridge.translation.translator import Translator
from repstream.errors import RepstreamError
from repstream.transport.kafka.cluster.connections import Cluster, talking_to
from repstream.transport.kafka.cluster.producer import ConfirmingProducer, Receipt
from repstream.transport.kafka.topics import bridges

_FIELDS_IN_VERSION_1 = {  # which did not list them
    "transaction": "buyer seller price domain time",
    "rating": "rater ratee value transaction origin trust imported time",
    **dict.fromkeys(("retraction", "restore"), "rating ratee reason time"),
    "check": "rating passed ratee time",
    **dict.fromkeys(("cancel", "reinstate"), "transaction buyer seller reason time"),
    **dict.fromkeys(("ban", "unban"), "user reason time"),
    "link": "user principal time",
    "erase": "user time",
}
_PART_BYTES = 400_000
_HELD_EVENTS = 2000  # about a part
_SPARE_ENTRIES = 100_000

_log = logging.getLogger(__name__)


class SupersededError(RepstreamError):
    """Another bridge has written to the journal. Load it again before going on."""


class Journal:
    """Loads and saves the translators' state, and the events to send. Raises RepstreamError."""

    def __init__(
        self,
        topic: str,
        cluster: Cluster,
        producer: ConfirmingProducer,
        translators: Sequence[Translator],
    ) -> None:
        self.topic, self._partition = topic, TopicPartition(topic, 0)
        self._cluster, self._producer = cluster, producer
        self._translators = {each.source.name: each for each in translators}
        self._run = uuid.uuid4().hex
        self._end: int | None = None  # where the next record must land
        self._receipts: list[Receipt] = []
        self._entries = 0  # the rows, events and commits that a load would read
        # Of sources that are not in the file now, kept for the day that they return.
        self._other_rows: dict[str, list[bytes]] = defaultdict(list)
        self.last: dict[str, Any] = {"offsets": {}, "sources": {}}  # the last commit
        self._last_at: int | None = None
        self._last_events = range(0)  # the offsets that hold its events
        self._events: list[bytes] = []  # not yet written
        self._event_count = 0

    async def take_over(self) -> None:
        """Shut out every earlier run, and load what they committed."""
        await self._queue([self._record("start")])
        end = await self._confirm() - 1
        start = (await self._cluster.beginnings([self._partition]))[self._partition]
        run, pending = None, list[tuple[str, bytes]]()
        async for records in self._cluster.read(self._partition, start, end):
            for record in records:
                header, lines = bridges.unpack(self.topic, record.value)
                if header["kind"] == "start":
                    run, pending, start = header["run"], [], record.offset
                elif header["run"] == run and header["kind"] == "rows":
                    pending.append((header["source"], lines))
                elif header["run"] == run and header["kind"] == "commit":
                    self._apply(pending, header)
                    self._last_at, self._last_events = record.offset, range(start, record.offset)
                    pending, start = [], record.offset
        for name in self.last["offsets"].keys() & self._translators.keys():
            each, state = self._translators[name], self.last["sources"].get(name)
            state = state or {"fields": _FIELDS_IN_VERSION_1[each.source.type].split()}
            each.restore(dict(self.last["offsets"][name]), state)

    async def unsent(self) -> AsyncIterator[list[bytes]]:
        """Gives the events of the commit that was loaded. Some may have been sent."""
        span = self._last_events if self.last.get("events") else range(0)
        async for records in self._cluster.read(self._partition, span.start, span.stop):
            for header, lines in (bridges.unpack(self.topic, each.value) for each in records):
                if header["kind"] == "events" and header["run"] == self.last["run"]:
                    yield lines.split(b"\n")

    async def add_events(self, events: list[bytes]) -> None:
        """They belong to the next commit."""
        self._events += events
        self._event_count += len(events)
        if len(self._events) >= _HELD_EVENTS:
            await self._queue(self._event_records())

    async def commit(self, **more: Any) -> None:
        """Call it once the last commit's events are confirmed. `more` goes into its record."""
        changed = {name: each.rows.take_unsaved() for name, each in self._translators.items()}
        await self._write(changed, more)

    async def tidy(self) -> None:
        """If most of the log is outdated, write every row once and drop the rest.

        Call it only when all events are sent, and all rows committed.
        """
        held = sum(map(len, self._other_rows.values()))
        held += sum(len(each.rows) for each in self._translators.values())
        if self._entries <= 3 * held + _SPARE_ENTRIES:
            return
        await self._queue([self._record("start")])
        start, self._entries = await self._confirm() - 1, 0
        rows = {name: each.rows.everything() for name, each in self._translators.items()}
        await self._write({**self._other_rows, **rows}, {})
        try:
            async with talking_to(self._cluster.settings):
                await self._cluster.admin.delete_records({self._partition: RecordsToDelete(start)})
        except RepstreamError as error:
            _log.warning("could not trim %s this time: %s", self.topic, error)

    async def _write(self, rows: Mapping[str, list[bytes]], more: dict[str, Any]) -> None:
        for name, each in self._translators.items():
            self.last["offsets"][name] = list(each.offsets.items())
            self.last["sources"][name] = each.state()
        self.last |= {**more, "kind": "commit", "run": self._run, "events": self._event_count}
        await self._producer.confirm()  # the rejections, which would not be written again
        records = self._event_records()
        for name, changed in rows.items():
            for part in _parts(changed):
                records.append(self._record("rows", part, source=name))
                if len(records) > 8:
                    await self._queue(records)
                    records = []
        await self._queue([*records, bridges.pack(self.last)])
        self._last_at = await self._confirm() - 1
        self._entries += 1 + self._event_count + sum(map(len, rows.values()))
        self._event_count = 0

    def _event_records(self) -> list[bytes]:
        events, self._events = self._events, []
        return [self._record("events", part) for part in _parts(events)]

    async def _queue(self, records: list[bytes]) -> None:
        self._receipts += await self._producer.send(self.topic, 0, records)

    async def _confirm(self) -> int:
        """Gives the offset after all that was queued, unless another's record lies before it."""
        await self._producer.confirm()
        receipts, self._receipts = self._receipts, []
        first: int = receipts[0].answer.result().offset
        end: int = receipts[-1].answer.result().offset + receipts[-1].records
        if self._end not in (None, first) or end != first + sum(each.records for each in receipts):
            raise SupersededError(f"another bridge has written to {self.topic}")
        self._end = end
        return end

    def _apply(self, rows: list[tuple[str, bytes]], commit: dict[str, Any]) -> None:
        self.last = {"sources": {}} | commit
        self._entries += 1 + commit.get("events", 0)
        for name, lines in rows:
            self._entries += len(part := lines.split(b"\n"))
            if name in self._translators:
                self._translators[name].rows.load(part)
            else:
                self._other_rows[name] += part

    def _record(self, kind: str, lines: Sequence[bytes] = (), **more: Any) -> bytes:
        header = {"kind": kind, "run": self._run, "last_commit": self._last_at, **more}
        return bridges.pack(header, lines)


def _parts(lines: list[bytes]) -> Iterator[list[bytes]]:
    start, sizes = 0, [0, *accumulate(map(len, lines))]
    while start < len(lines):
        end = bisect_left(sizes, sizes[start] + _PART_BYTES)
        yield lines[start:end]
        start = end
