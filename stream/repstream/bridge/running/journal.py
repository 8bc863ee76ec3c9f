"""The bridge's state, as a log on a topic of its own. docs/formats.md has the format.

Rows count only once a commit follows them, so they always belong to the committed offsets. A run
begins with a start record, after which whatever an earlier run still writes is ignored.
"""

import logging
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cramjam
import orjson
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from repstream.bridge.translation.translator import Translator
from repstream.errors import RepstreamError, UsageError
from repstream.transport.kafka.cluster.connections import Cluster, talking_to
from repstream.transport.kafka.cluster.producer import ConfirmingProducer

VERSION = 2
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
_SPARE_ENTRIES = 100_000

_log = logging.getLogger(__name__)


class SupersededError(RepstreamError):
    """Another bridge has written to the journal. Load it again before going on."""


class Journal:
    """Loads and saves the translators' rows and offsets. Raises RepstreamError."""

    def __init__(
        self,
        topic: str,
        cluster: Cluster,
        producer: ConfirmingProducer,
        translators: Sequence[Translator],
    ) -> None:
        self._partition = TopicPartition(topic, 0)
        self._cluster, self._producer = cluster, producer
        self._translators = {each.source.name: each for each in translators}
        self._run = uuid.uuid4().hex
        self._end: int | None = None  # where the next record must land
        self._entries = 0  # the rows and commits that a load would read
        # Of sources that are not in the file now, kept for the day that they return.
        self._other_rows: dict[str, list[bytes]] = defaultdict(list)
        self._commit: dict[str, Any] = {"offsets": {}, "sources": {}}

    async def take_over(self) -> None:
        """Shut out every earlier run, and load what they committed."""
        end = await self._append([self._record("start")])
        start = (await self._cluster.beginnings([self._partition]))[self._partition]
        run, pending = None, list[tuple[str, list[bytes]]]()
        async for records in self._cluster.read(self._partition, start, end):
            for header, rows in (self._parse(record.value) for record in records):
                if header["kind"] == "start":
                    run, pending = header["run"], []
                elif header["run"] == run and header["kind"] == "rows":
                    pending.append((header["source"], rows))
                elif header["run"] == run:
                    self._apply(pending, header)
                    pending = []

    async def commit(self) -> None:
        """Call once Kafka has confirmed every event of the records read so far."""
        changed = {name: each.rows.take_unsaved() for name, each in self._translators.items()}
        await self._write(changed)
        held = sum(map(len, self._other_rows.values()))
        held += sum(len(each.rows) for each in self._translators.values())
        if self._entries > 2 * held + _SPARE_ENTRIES:
            await self._rewrite()

    async def _rewrite(self) -> None:
        """Write every row once, and drop the log before them."""
        start = await self._append([self._record("start")])
        self._entries = 0
        rows = {name: each.rows.everything() for name, each in self._translators.items()}
        await self._write({**self._other_rows, **rows})
        try:
            async with talking_to(self._cluster.settings):
                await self._cluster.admin.delete_records({self._partition: RecordsToDelete(start)})
        except RepstreamError as error:
            _log.warning("could not trim %s this time: %s", self._partition.topic, error)

    async def _write(self, rows: Mapping[str, list[bytes]]) -> None:
        for name, each in self._translators.items():
            self._commit["offsets"][name] = list(each.offsets.items())
            self._commit["sources"][name] = {"fields": each.rows.fields}
        records = [
            self._record("rows", part, source=name)
            for name, each in rows.items()
            for part in _parts(each)
        ]
        await self._append([*records, self._record("commit", **self._commit)])
        self._entries += 1 + sum(map(len, rows.values()))

    async def _append(self, records: list[bytes]) -> int:
        """Gives the offset of the first."""
        receipts = await self._producer.send(self._partition.topic, 0, records)
        await self._producer.confirm()
        first: int = receipts[0].answer.result().offset
        end = receipts[-1].answer.result().offset + receipts[-1].records
        if self._end not in (None, first) or end != first + len(records):
            raise SupersededError(f"another bridge has written to {self._partition.topic}")
        self._end = end
        return first

    def _apply(self, rows: list[tuple[str, list[bytes]]], commit: dict[str, Any]) -> None:
        for name, part in rows:
            if name in self._translators:
                self._translators[name].rows.load(part)
            else:
                self._other_rows[name] += part
        offsets, sources = commit["offsets"], commit.get("sources", {})
        self._commit = {"offsets": offsets, "sources": sources}
        for name in offsets.keys() & self._translators.keys():
            each = self._translators[name]
            each.offsets, state = dict(offsets[name]), sources.get(name)
            each.rows.restore(
                state["fields"] if state else _FIELDS_IN_VERSION_1[each.source.type].split()
            )
        self._entries += 1 + sum(len(part) for _, part in rows)

    def _record(self, kind: str, rows: Sequence[bytes] = (), **more: Any) -> bytes:
        header = orjson.dumps({"kind": kind, "run": self._run, **more})
        return bytes([VERSION]) + bytes(cramjam.lz4.compress_block(b"\n".join([header, *rows])))

    def _parse(self, record: bytes | None) -> tuple[dict[str, Any], list[bytes]]:
        if not record or not 1 <= record[0] <= VERSION:
            raise UsageError(
                f"{self._partition.topic} holds a format that this release does not know; run the "
                "release that wrote it, or give the bridge another `name`"
            )
        header, *rows = bytes(cramjam.lz4.decompress_block(record[1:])).split(b"\n")
        return orjson.loads(header), rows


def _parts(rows: list[bytes]) -> Iterator[list[bytes]]:
    start = size = 0
    for end, row in enumerate(rows, 1):
        size += len(row) + 1
        if size >= _PART_BYTES or end == len(rows):
            yield rows[start:end]
            start, size = end, 0
