"""Reads the marketplace's topics, with no more than the permission to read them."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Mapping
from typing import Any, Self

from aiokafka import AIOKafkaConsumer, TopicPartition

from repstream.bridge.base.plan import Plan
from repstream.bridge.translation.translator import Outcome, translators
from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import (
    CONNECT_PATIENCE_S,
    Cluster,
    close_quietly,
    connection,
    partitions_of,
    talking_to,
)
from repstream.transport.kafka.wire.aiokafka_internals import adapt

_POLL_MS = 200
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
    """Committed records, from these offsets on. Raises RepstreamError."""

    def __init__(self, cluster: Cluster, offsets: Mapping[TopicPartition, int | None]) -> None:
        """An offset of None stands for the start."""
        self._cluster, self._settings, self._starts = cluster, cluster.settings, offsets
        self.positions: dict[TopicPartition, int] = {}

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
        return await self._cluster.ends(list(self.positions))

    def has_reached(self, ends: Mapping[TopicPartition, int]) -> bool:
        return all(self.positions[partition] >= end for partition, end in ends.items())

    async def _find_positions(self) -> None:
        partitions = list(self._starts)
        firsts, ends = (
            await self._cluster.beginnings(partitions),
            await self._cluster.ends(partitions),
        )
        for partition, offset in self._starts.items():
            name = f"{partition.topic} partition {partition.partition}"
            if offset is not None and offset > ends[partition]:
                raise UsageError(
                    f"{name} ends before the offset {offset} that the bridge had reached; if the "
                    "topic was made anew, give the bridge another `name`"
                )
            if offset is not None and offset < firsts[partition]:
                lost = firsts[partition] - offset
                _log.warning("%d offsets of %s expired before they were read", lost, name)
            self.positions[partition] = max(offset or 0, firsts[partition])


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
