"""Stops the reading of later ticks while an idle partition keeps too many events open.

The idle partition could still bring earlier events, so its tick cannot close without it. What is
not read stays in Kafka, and no score changes for the wait.
"""

import contextlib
import logging
from collections.abc import Collection

import redis.asyncio
from aiokafka import TopicPartition

from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_TIMES_BUFFER_EVENTS = 5  # well above what pacing holds while every partition moves

_log = logging.getLogger(__name__)


class Overflow:
    """Says which input partitions to leave unread."""

    def __init__(self, settings: Settings, client: redis.asyncio.Redis, epoch: int) -> None:
        self._settings, self._client, self._epoch = settings, client, epoch
        self._limit = _TIMES_BUFFER_EVENTS * settings.buffer_events
        self._warned_at: int | None = None  # the tick that was waited for
        self.stopped: set[TopicPartition] = set()

    def review(self, shards: Collection[Shard]) -> None:
        """For a worker that holds these shards, one at least."""
        clock, self.stopped = next(iter(shards)).clock, set()
        # Once workers follow real time, no partition is idle for long.
        if (clock.live and self._settings.clock == "wall") or not self._is_over(shards):
            return
        sources = clock.sources.items()
        self._stop_leaders(
            {TopicPartition(at.name, at.partition): by.clock_us for at, by in sources}
        )
        if self.stopped and self._warned_at != clock.sealed:
            self._warned_at = clock.sealed
            _log.warning(
                "over %s events wait for their ticks, so later ones stay unread; "
                "see `repstream status`",
                f"{self._limit:,}",
            )

    async def follow_others(self) -> None:
        """For a worker with no shard, which knows the clocks only from their status in Redis."""
        with contextlib.suppress(RepstreamError), talking_to_redis(self._settings):
            keys = map(RedisKeys(self._settings.prefix).shard, range(self._settings.shards))
            statuses = map(ShardStatus.parse, await self._client.mget(list(keys)))
            full = [each for each in statuses if each and each.epoch == self._epoch and each.full]
            sources = full[0].sources if full else []
            self._stop_leaders({TopicPartition(*each[:2]): each[3] for each in sources})

    def _is_over(self, shards: Collection[Shard]) -> bool:
        """The next tick's own events do not count: they must be read for it to close."""
        queues = [
            (queue, shard.closed + 1)
            for shard in shards
            if shard.closed >= shard.clock.sealed
            for queue in (shard.rating_queue, shard.trade_queue)
        ]
        excess = sum(queue.size for queue, _ in queues) - self._limit
        return excess > 0 and excess > sum(queue.count(tick) for queue, tick in queues)

    def _stop_leaders(self, clocks_us: dict[TopicPartition, int]) -> None:
        ticks = {each: at // self._settings.tick_us for each, at in clocks_us.items()}
        slowest = min(ticks.values(), default=0)
        self.stopped = {each for each, tick in ticks.items() if tick > slowest}
