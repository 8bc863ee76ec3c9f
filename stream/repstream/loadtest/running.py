"""Carries out a plan, and watches Redis until every event shows.

A shard writes its status in the same transaction as its scores, and names in it the offsets up to
which they are complete. An event is in Redis once every shard names an offset past it.
"""

import asyncio
import signal
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import redis.asyncio
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.loadtest.figures import Timings
from repstream.loadtest.plan import Plan
from repstream.loadtest.sending import Delivery, Seconds, Senders
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.kafka.wire.watermarks import watermark
from repstream.transport.redis.connections import connect_async, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus
from repstream.transport.status import Observer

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
        """When each of their events was first seen in Redis, or infinity."""
        offsets = {at: np.array(self._offsets[at]) for at in {each[0] for each in deliveries}}
        times_s = {each: np.array([*self._times_s[each], np.inf]) for each in offsets}
        parts = [np.empty(0)]
        for partition, first, planned_s, _ in deliveries:
            own = np.arange(first, first + len(planned_s))
            parts.append(times_s[partition][offsets[partition].searchsorted(own, "right")])
        return np.concatenate(parts)


class Counts(NamedTuple):
    """What the workers say of their ratings and rejections."""

    counted: int | None  # workers of an earlier release do not say
    waiting: int
    rejected: Counter[str]

    @classmethod
    def of(cls, shards: Sequence[ShardStatus | None]) -> "Counts":
        reports = [each for each in shards if each]
        known = all(each.counted is not None for each in reports)
        return cls(
            sum(each.counted or 0 for each in reports) if known else None,
            sum(each.waiting for each in reports),
            sum((Counter(each.rejected) for each in reports), Counter()),
        )

    def since(self, before: "Counts") -> "Counts":
        counted = None if self.counted is None else self.counted - (before.counted or 0)
        waiting = max(0, self.waiting - before.waiting)
        return Counts(counted, waiting, self.rejected - before.rejected)


class Run(NamedTuple):
    timings: Timings
    latest_us: int  # the time of the last event
    before: Counts
    after: Counts
    interrupted: bool


async def measure(
    plan: Plan,
    settings: Settings,
    generation: Generation,
    patience_s: float,
    report: Callable[[float, float], None],
) -> Run:
    """Ctrl-C ends it early. Raises RepstreamError if, with all sent, Redis stands still."""
    async with connect_async(settings) as client:
        watcher = _Watcher(client, settings, generation)
        with talking_to_redis(settings):  # a wrong address should fail before anything is sent
            await watcher.read()
        before = Counts.of(watcher.shards)
        with Senders(settings, plan.assignments) as senders:
            watcher.started = await senders.start()

            def interrupt() -> None:
                watcher.interrupted = True
                senders.stop()
                loop.remove_signal_handler(signal.SIGINT)  # a second one does not wait

            loop, sending = asyncio.get_running_loop(), asyncio.create_task(senders.outcome())
            loop.add_signal_handler(signal.SIGINT, interrupt)
            while not sending.done():
                await watcher.look()
                if plan.seconds:
                    report(time.monotonic() - watcher.started, plan.seconds)
                else:
                    report(senders.sent, plan.events)
            deliveries, latest_us = sending.result()
            await watcher.wait_for(deliveries, patience_s)
    timings = Timings(deliveries, watcher.visibility.times_s(deliveries))
    return Run(timings, latest_us, before, Counts.of(watcher.shards), watcher.interrupted)


async def settle(
    cluster: Cluster, client: Any, watermarks: Mapping[TopicPartition, int], patience_s: float
) -> Counts:
    """Send these watermarks, and wait until the workers have done all that they can."""
    async with ConfirmingProducer(cluster.settings) as producer:
        for (topic, partition), time_us in watermarks.items():
            await producer.send(topic, partition, [watermark(time_us)])
        await producer.confirm()
    observer = Observer(cluster, client)
    await observer.wait(patience_s)
    return Counts.of((await observer.read()).shards)


class _Watcher:
    def __init__(
        self, client: redis.asyncio.Redis, settings: Settings, generation: Generation
    ) -> None:
        self._client, self._settings, self._epoch = client, settings, generation.epoch
        self._keys = list(map(RedisKeys(settings.prefix).shard, range(generation.shards)))
        self._stored: list[Any] = []
        self.shards: list[ShardStatus | None] = []
        self._trouble: str | None = None
        self.started = 0.0
        self.interrupted = False
        self.visibility = Visibility()

    async def read(self) -> bool:
        """True if a status has changed."""
        stored, self._stored = self._stored, await self._client.mget(self._keys)
        if stored != self._stored:
            parsed = map(ShardStatus.parse, self._stored)
            self.shards = [each if each and each.epoch == self._epoch else None for each in parsed]
        return stored != self._stored

    async def look(self) -> None:
        await asyncio.sleep(_POLL_S)
        try:
            with talking_to_redis(self._settings):
                if await self.read():
                    self.visibility.note(self.shards, time.monotonic() - self.started)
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
            if self.interrupted:
                return
            await self.look()
            now = [each and (each.sources, each.closed, each.shown) for each in self.shards]
            if now != mark:
                mark, moved_at = now, time.monotonic()
            if time.monotonic() - moved_at > patience_s:
                cause = self._trouble or "is a worker running? See `repstream status`"
                raise RepstreamError(
                    f"every event was sent, but Redis showed no progress for {patience_s:g} s; "
                    + cause
                )
