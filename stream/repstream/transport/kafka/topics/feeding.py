"""Sends time-ordered events to the input topics, with watermarks as they advance."""

import time
from collections.abc import Iterator

import numpy as np
from aiokafka import TopicPartition

from repstream.events.columns import EventKind
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.files import SortedChunk
from repstream.native.compiled import Ints
from repstream.settings import Settings
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import append_times, watermark

_TAIL_RECORDS = 200


class Feeder:
    """Publishes a history so that none of it is late."""

    def __init__(
        self, producer: ConfirmingProducer, settings: Settings, clocks: dict[TopicPartition, int]
    ) -> None:
        """`clocks` has every input partition, with its clock so far."""
        self._producer, self._settings, self._clocks = producer, settings, clocks
        self._partitions = [
            sorted(each for each in clocks if each.topic == name)
            for name in topics.inputs(settings)
        ]
        self._last_us: int | None = None  # the time of the last event
        self.trailing_us: int | None = 0  # how far watermarks keep behind it; None for none
        self.sent = 0
        self.late = 0

    def count_late(self, chunk: SortedChunk) -> int:
        """How many of its events would be late, if it were sent next."""
        tick_us, late = self._settings.tick_us, 0
        for partition, share in self._shares(chunk):
            times_us = chunk.time_us[share][chunk.time_us[share] >= 0]
            late += int(np.sum(times_us // tick_us < self._clocks[partition] // tick_us))
        return late

    async def send(self, chunk: SortedChunk) -> None:
        self.late += self.count_late(chunk)
        for (topic, partition), share in self._shares(chunk):
            await self._producer.send(topic, partition, [chunk.values[at] for at in share.tolist()])
        events = chunk.kind != EventKind.WATERMARK
        self.sent += int(events.sum())
        if (latest_us := int(chunk.time_us[events].max(initial=-1))) >= 0:
            self._last_us = latest_us
        if latest_us >= 0 and self.trailing_us is not None:
            latest_us -= self.trailing_us
            # Never past the live producers' grace, or their events would be late.
            await self._advance(min(latest_us, time.time_ns() // 1000 - self._settings.grace_us))
        await self._advance(int(chunk.time_us[~events].max(initial=0)))

    async def close_last_tick(self) -> bool:
        """False if real time is still in that tick."""
        if self._last_us is None:
            return True
        end_us = (self._last_us // self._settings.tick_us + 1) * self._settings.tick_us
        if end_us > time.time_ns() // 1000:
            return False
        await self._advance(end_us)
        return True

    def _shares(self, chunk: SortedChunk) -> Iterator[tuple[TopicPartition, Ints]]:
        """Each partition, with the places of the events that go to it."""
        for index, partitions in enumerate(self._partitions):
            places = np.flatnonzero((chunk.kind != EventKind.WATERMARK) & (chunk.topic == index))
            for turn, partition in enumerate(partitions, self.sent):
                yield partition, places[turn % len(partitions) :: len(partitions)]

    async def _advance(self, time_us: int) -> None:
        tick_us = self._settings.tick_us
        for partition, clock_us in self._clocks.items():
            if clock_us // tick_us < time_us // tick_us:
                await self._producer.send(
                    partition.topic, partition.partition, [watermark(time_us)]
                )
                self._clocks[partition] = time_us


async def input_clocks(cluster: Cluster, settings: Settings) -> dict[TopicPartition, int]:
    """Each partition's clock, from its last records. Raises FaultError if an input is gone."""
    widths = await topics.all_for_publishers(cluster, topics.inputs(settings))
    partitions = partitions_of(widths)
    beginnings, ends = await cluster.beginnings(partitions), await cluster.ends(partitions)
    clocks = dict.fromkeys(partitions, 0)
    for each in partitions:
        start = max(beginnings[each], ends[each] - _TAIL_RECORDS)
        async for records in cluster.read(each, start, ends[each]):
            values = [record.value or b"" for record in records]
            tail = Records(Source(*each), values, range(len(values)), append_times(records))
            decoded = decode(tail, settings, LAST_TIME_US)
            behind_us = (decoded.kind != EventKind.WATERMARK) * settings.grace_us
            clocks[each] = int((decoded.time_us - behind_us).max(initial=clocks[each]))
    return clocks
