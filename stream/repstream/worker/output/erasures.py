"""What an erasure changes outside its own shard: moderators' decisions, and items' records."""

import asyncio
import contextlib
import logging
import time

import redis.asyncio

from repstream.engine.layout import NONE
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import decisions, topics
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus
from repstream.worker.state.hosting import HostedShard, ShardHost

_AGAIN_S = 10.0
_REST_PER_WORK = 4

_log = logging.getLogger(__name__)


class DecisionEraser:
    """Takes erased users out of the decisions.

    Every shard knows every erasure, for good, so the worker of the first shard does this for all,
    and does it again whenever it takes that shard.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._stored = settings, decisions.Decisions()
        self._done = 0  # how many erasures have reached the topic. They are only ever added
        self._task: asyncio.Task[None] | None = None
        self._rest_until = 0.0

    def is_pending(self, shard: Shard) -> bool:
        return shard.number == 0 and len(shard.erasures.table) > self._done

    def step(self, shard: Shard) -> None:
        """It works in a task of its own, so that no score waits for it."""
        if self._task and self._task.done():
            task, self._task = self._task, None
            task.result()
        if not self._task and time.monotonic() >= self._rest_until and self.is_pending(shard):
            self._task = asyncio.create_task(self._erase(shard))

    async def _erase(self, shard: Shard) -> None:
        began, erasures = time.monotonic(), len(shard.erasures.table)
        try:
            async with Cluster(self._settings) as cluster:
                await self._stored.refresh(cluster)
            if changes := self._stored.changes(erased_among(shard, self._stored.names())):
                # A refusal would spoil the worker's own producer for every other topic.
                async with ConfirmingProducer(self._settings) as producer:
                    await decisions.write(
                        producer, topics.topic(self._settings, topics.DECISIONS), changes
                    )
        except RepstreamError as error:
            _log.warning("an erasure has not reached the decisions topic: %s", error)
            self._rest_until = time.monotonic() + _AGAIN_S
            return
        self._done = erasures
        self._rest_until = began + min(_AGAIN_S, _REST_PER_WORK * (time.monotonic() - began))


def erased_among(shard: Shard, names: list[str]) -> dict[str, int]:
    """Those of these names that were erased, and when last."""
    users = shard.facts.find_users(shard.secret.keys_of(names))
    found = shard.erasures.of(users[users != NONE])
    last_us = dict(zip(found["user"].tolist(), found["time_us"].tolist(), strict=True))
    pairs = zip(names, users.tolist(), strict=True)
    return {name: last_us[user] for name, user in pairs if user in last_us}


class ItemWatch:
    """Keeps an erasure pending until every shard has written the smaller sums that it was sent."""

    def __init__(
        self, cluster: Cluster, client: redis.asyncio.Redis, host: ShardHost, epoch: int
    ) -> None:
        self._cluster, self._client, self._host, self._epoch = cluster, client, host, epoch
        self._sent: list[tuple[HostedShard, int]] = []  # with each one's scrubs at the time
        self._ends: list[int] = []  # of the routed topic, after those sums

    async def look(self) -> None:
        with contextlib.suppress(RepstreamError):  # others report an outage
            await (self._check() if self._sent else self._send())

    async def _send(self) -> None:
        host = self._host
        due = [each for each in host.shards.values() if each.has_items_to_erase]
        if sent := [(each, each.shard.erasures.scrubs) for each in due if host.share_items(each)]:
            await host.deliver()
            routed = partitions_of({host.routed: self._cluster.settings.shards})
            ends = await self._cluster.ends(routed)
            self._sent, self._ends = sent, [ends[each] for each in routed]

    async def _check(self) -> None:
        settings = self._cluster.settings
        with talking_to_redis(settings):
            keys = map(RedisKeys(settings.prefix).shard, range(settings.shards))
            statuses = map(ShardStatus.parse, await self._client.mget(list(keys)))
        if all(
            each and each.epoch == self._epoch and each.written and each.written[0] >= end
            for each, end in zip(statuses, self._ends, strict=True)
        ):
            for hosted, scrubs in self._sent:
                hosted.shared_scrubs = scrubs
            self._sent = []
