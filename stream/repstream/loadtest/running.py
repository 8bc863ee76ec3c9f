"""Carries out a plan, and watches Redis until every event shows."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any

import redis.asyncio
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.loadtest.figures import Figures, figures_of
from repstream.loadtest.pieces import Delivery
from repstream.loadtest.plan import Plan
from repstream.loadtest.senders import Senders
from repstream.loadtest.visibility import Visibility
from repstream.settings import Settings
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import connect_async, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_POLL_S = 0.01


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
