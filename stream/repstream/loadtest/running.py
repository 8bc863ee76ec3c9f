"""Carries out a plan, and watches Redis until every event shows.

A shard writes its status in the same transaction as its scores, and names in it the offsets up to
which they are complete. An event is in Redis once every shard names an offset past it.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import redis.asyncio
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.loadtest.figures import Figures, figures_of
from repstream.loadtest.plan import Plan
from repstream.loadtest.sending import Delivery, Seconds, Senders
from repstream.settings import Settings
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import connect_async, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_POLL_S = 0.01


def shown_by_all(shards: Sequence[ShardStatus | None]) -> dict[TopicPartition, int]:
    """For each input, the first offset that some shard does not show yet."""
    shown = [
        {TopicPartition(topic, partition): offset for topic, partition, offset in each.shown}
        if each
        else {}
        for each in shards
    ]
    return {partition: min(each.get(partition, 0) for each in shown) for partition in shown[0]}


class Visibility:
    def __init__(self) -> None:
        self._offsets: defaultdict[TopicPartition, list[int]] = defaultdict(lambda: [0])
        self._times_s: defaultdict[TopicPartition, list[float]] = defaultdict(lambda: [0.0])

    def note(self, shards: Sequence[ShardStatus | None], now_s: float) -> None:
        for partition, offset in shown_by_all(shards).items():
            if offset > self.reached(partition):
                self._offsets[partition].append(offset)
                self._times_s[partition].append(now_s)

    def reached(self, partition: TopicPartition) -> int:
        return self._offsets[partition][-1]

    def times_s(self, deliveries: Sequence[Delivery]) -> Seconds:
        """When each of their events was first seen in Redis. All must have been."""
        offsets = {each: np.array(found) for each, found in self._offsets.items()}
        times_s = {each: np.array(found) for each, found in self._times_s.items()}
        parts = []
        for partition, first, planned_s, _ in deliveries:
            own = np.arange(first, first + len(planned_s))
            parts.append(times_s[partition][offsets[partition].searchsorted(own, "right")])
        return np.concatenate(parts)


async def measure(
    plan: Plan,
    settings: Settings,
    generation: Generation,
    patience_s: float,
    report: Callable[[float, float], None],
) -> Figures:
    """Raises RepstreamError if, with everything sent, Redis stands still for `patience_s`."""
    async with connect_async(settings) as client:
        watcher = _Watcher(client, settings, generation)
        with talking_to_redis(settings):  # a wrong address should fail before anything is sent
            await watcher.read()
        with Senders(settings, plan.assignments) as senders:
            watcher.started = await senders.start()
            sending = asyncio.create_task(senders.deliveries())
            while not sending.done():
                await watcher.look()
                report(senders.sent, plan.events)
            deliveries = sending.result()
            await watcher.wait_for(deliveries, patience_s)
    return figures_of(deliveries, watcher.visibility.times_s(deliveries))


class _Watcher:
    def __init__(
        self, client: redis.asyncio.Redis, settings: Settings, generation: Generation
    ) -> None:
        self._client, self._settings, self._epoch = client, settings, generation.epoch
        self._keys = list(map(RedisKeys(settings.prefix).shard, range(generation.shards)))
        self._stored: list[Any] = []
        self._shards: list[ShardStatus | None] = []
        self._trouble: str | None = None
        self.started = 0.0
        self.visibility = Visibility()

    async def read(self) -> bool:
        """True if a status has changed."""
        stored, self._stored = self._stored, await self._client.mget(self._keys)
        if stored != self._stored:
            parsed = map(ShardStatus.parse, self._stored)
            self._shards = [each if each and each.epoch == self._epoch else None for each in parsed]
        return stored != self._stored

    async def look(self) -> None:
        await asyncio.sleep(_POLL_S)
        try:
            with talking_to_redis(self._settings):
                if await self.read():
                    self.visibility.note(self._shards, time.monotonic() - self.started)
            self._trouble = None
        except RepstreamError as error:  # an outage may be what the test is about
            self._trouble = str(error)

    async def wait_for(self, deliveries: Sequence[Delivery], patience_s: float) -> None:
        ends: dict[TopicPartition, int] = {}
        for each in deliveries:
            end = each.offset + len(each.planned_s)
            ends[each.partition] = max(end, ends.get(each.partition, 0))
        mark, moved_at = None, time.monotonic()
        while any(self.visibility.reached(each) < end for each, end in ends.items()):
            await self.look()
            now = [each and (each.sources, each.closed, each.shown) for each in self._shards]
            if now != mark:
                mark, moved_at = now, time.monotonic()
            if time.monotonic() - moved_at > patience_s:
                cause = self._trouble or "is a worker running? See `repstream status`"
                raise RepstreamError(
                    f"every event was sent, but Redis showed no progress for {patience_s:g} s; "
                    + cause
                )
