"""Reads the marketplace's topics, with no more than the permission to read them."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any, Self

from aiokafka import AIOKafkaConsumer, TopicPartition

from repstream.bridge.base.plan import Plan
from repstream.bridge.translation.mapping import Event
from repstream.bridge.translation.moderation import Moderation
from repstream.bridge.translation.translator import Outcome, Translator, translators
from repstream.config import suggestion
from repstream.errors import RepstreamError, UsageError
from repstream.events.records import Records, Source
from repstream.events.types import MODERATION
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import (
    CONNECT_PATIENCE_S,
    Cluster,
    close_quietly,
    connection,
    partitions_of,
    talking_to,
)
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.aiokafka_internals import adapt
from repstream.transport.kafka.wire.watermarks import append_times

_POLL_MS = 200
_LIST_EVERY_S = 10.0
_RECORDS_AT_ONCE = 2000

_log = logging.getLogger(__name__)


async def source_partitions(cluster: Cluster, topics: list[str]) -> list[TopicPartition]:
    """Raises UsageError for a topic that is not there."""
    known = await cluster.topics()
    for name in topics:
        if name not in known:
            raise UsageError(
                f"there is no topic {name}, or this user may not read it{suggestion(name, known)}"
            )
    return sorted(partitions_of(await cluster.widths(topics)))


async def start_consumer(settings: Settings, **options: Any) -> Any:
    consumer = adapt(AIOKafkaConsumer(**connection(settings), enable_auto_commit=False, **options))
    try:
        async with talking_to(settings, CONNECT_PATIENCE_S):
            await consumer.start()
    except BaseException:
        await stop_consumer(consumer)
        raise
    return consumer


async def stop_consumer(consumer: Any) -> None:
    with contextlib.suppress(asyncio.CancelledError):  # aiokafka lets its own tasks' escape
        await close_quietly(consumer.stop())


class Reader:
    """Gives committed records, from where the translators left off. Raises RepstreamError."""

    def __init__(
        self, cluster: Cluster, sources: Sequence[Translator], partitions: Iterable[TopicPartition]
    ) -> None:
        self._cluster, self._settings, self._sources = cluster, cluster.settings, sources
        self.positions = dict.fromkeys(sorted(partitions), 0)
        self._ids: dict[str, str] = {}
        self._ahead: dict[TopicPartition, int] = {}
        self._ends: dict[TopicPartition, int] = {}

    async def __aenter__(self) -> Self:
        await self._find_positions()
        self._consumer = await start_consumer(
            self._settings,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=_POLL_MS // 2,
        )
        self._consumer.assign(list(self.positions))
        for partition, offset in self.positions.items():
            self._consumer.seek(partition, offset)
        return self

    async def __aexit__(self, *_: object) -> None:
        await stop_consumer(self._consumer)

    async def poll(self) -> dict[TopicPartition, list[Any]]:
        """Waits a moment at most. `positions` then lie after the records that it gives."""
        async with talking_to(self._settings):
            fetched = await self._consumer.getmany(
                timeout_ms=_POLL_MS, max_records=_RECORDS_AT_ONCE
            )
            for partition in self.positions:
                self.positions[partition] = await self._consumer.position(partition)
        return dict(fetched)

    async def ends(self) -> dict[TopicPartition, int]:
        """Raises RepstreamError if a topic has shrunk."""
        ends = await self._cluster.ends(list(self.positions))
        for partition in (each for each in ends if ends[each] < self._ends.get(each, 0)):
            raise RepstreamError(f"{partition.topic} has shrunk")
        self._ends = ends
        return ends

    def has_reached(self, ends: Mapping[TopicPartition, int]) -> bool:
        return all(self.positions[partition] >= end for partition, end in ends.items())

    async def check_topics(self) -> None:
        """A topic's offsets start again when it is made anew, and nothing in a fetch says so."""
        ids = await self._topic_ids()
        for topic in (each for each in self._ids if ids.get(each) != self._ids[each]):
            raise RepstreamError(f"{topic} was deleted")

    async def ahead(
        self, topic: str, offsets: Mapping[int, int], ends: Mapping[TopicPartition, int]
    ) -> AsyncIterator[list[Any]]:
        """Gives a topic's records from these offsets on. `poll` will give them again."""
        for partition in (each for each in ends if each.topic == topic):
            start = max(offsets.get(partition.partition, 0), self._ahead[partition])
            async for records in self._cluster.read(partition, start, ends[partition]):
                yield records
            self._ahead[partition] = ends[partition]

    async def _topic_ids(self) -> dict[str, str]:
        found = await self._cluster.describe({each.topic for each in self.positions})
        return {name: each.id for name, each in found.items()}

    async def _find_positions(self) -> None:
        partitions, self._ids = list(self.positions), await self._topic_ids()
        firsts = await self._cluster.beginnings(partitions)
        ends = await self._cluster.ends(partitions)
        for each in self._sources:
            topic, topic_id = each.source.topic, self._ids.get(each.source.topic, "")
            shrunk = any(at > ends.get((topic, number), 0) for number, at in each.offsets.items())
            if shrunk or (topic_id and each.topic_id not in ("", topic_id)):
                _log.warning(
                    "%s was made anew, and is read from its start; rows that it lacks stay unless "
                    "it holds a snapshot with Debezium's marks, so check with --compare",
                    topic,
                )
                each.begin_again(anew=True)
            each.topic_id = topic_id
        for partition in partitions:
            readers = [each for each in self._sources if each.source.topic == partition.topic]
            offset = min(each.offsets.get(partition.partition, 0) for each in readers)
            if 0 < offset < firsts[partition]:
                name = f"{partition.topic} partition {partition.partition}"
                lost = firsts[partition] - offset
                _log.warning("%d offsets of %s expired before they were read", lost, name)
            self.positions[partition] = max(offset, firsts[partition])
        self._ahead = dict(self.positions)


class ActionReader:
    """Reads the moderation topic from its start, as the journal does not hold what is in it."""

    def __init__(self, cluster: Cluster, moderation: Moderation, followed: dict[int, int]) -> None:
        self._cluster, self._moderation = cluster, moderation
        self.followed = followed  # by partition, the offset of the first action that is new
        self._topic = topics.topic(cluster.settings, MODERATION)
        self._offsets: dict[TopicPartition, int] = {}
        self._listed_at = -math.inf

    async def new(self) -> list[Event]:
        """Reads to the topic's end, and gives the new actions on ratings and transactions."""
        cluster = self._cluster
        if time.monotonic() > self._listed_at + _LIST_EVERY_S:
            self._listed_at = time.monotonic()
            partitions = partitions_of(await cluster.widths([self._topic]))
            self._offsets = await cluster.beginnings(partitions) | self._offsets
        new: list[Event] = []
        for partition, end in (await cluster.ends(list(self._offsets))).items():
            if (followed := self.followed.get(partition.partition, 0)) > end:  # it was made anew
                followed = self._offsets[partition] = 0
            async for fetched in cluster.read(partition, self._offsets[partition], end):
                values, offsets = [e.value or b"" for e in fetched], [e.offset for e in fetched]
                records = Records(Source(*partition), values, offsets, append_times(fetched))
                new += [each for at, each in self._moderation.read(records) if at >= followed]
            self._offsets[partition] = self.followed[partition.partition] = end
        return new


async def preview(
    plan: Plan, settings: Settings, count: int
) -> AsyncIterator[tuple[str, Any, Outcome]]:
    """Gives the first records of each source, with their topics and outcomes. It writes nothing."""
    sources = translators(plan, settings)
    async with Cluster(settings) as cluster:
        partitions = await source_partitions(cluster, plan.topics)
        firsts, ends = await cluster.beginnings(partitions), await cluster.ends(partitions)
        for translator in sources:
            topic, found = translator.source.topic, []
            for partition in (each for each in partitions if each.topic == topic):
                found += await _first(cluster, partition, firsts[partition], ends[partition], count)
            # By turns, which keeps each partition's order.
            found.sort(key=lambda each: each[0])
            for record, outcome in translator.translate(record for _, record in found[:count]):
                yield topic, record, outcome


async def _first(
    cluster: Cluster, partition: Any, start: int, end: int, count: int
) -> list[tuple[int, Any]]:
    found: list[Any] = []
    while start < end and len(found) < count:
        stop = min(end, start + max(count, 1000))
        async for records in cluster.read(partition, start, stop):
            found += records
        start = stop
    return list(enumerate(found[:count]))
