"""The state of a running system, from Kafka's offsets and the shards' own reports in Redis."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import redis.asyncio
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.times import SECOND, format_time, parse_duration
from repstream.transport.kafka import generations, topics
from repstream.transport.kafka.connections import Cluster, partitions_of
from repstream.transport.kafka.generations import Generation
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_SILENT_AFTER_US = 15 * SECOND
_POLL_S = 0.05


@dataclass(frozen=True)
class Reading:
    """One look at the system."""

    generation: Generation | None
    shards: list[ShardStatus | None]
    ends: dict[TopicPartition, int]  # of the inputs
    beginnings: dict[TopicPartition, int]
    now_us: int

    @property
    def reports(self) -> list[ShardStatus]:
        return [each for each in self.shards if each]

    @property
    def is_whole(self) -> bool:
        return bool(self.shards) and all(self.shards)

    def duration_us(self, setting: str) -> int:
        assert self.generation is not None
        return parse_duration(self.generation.scoring[setting])

    def progress(self) -> dict[TopicPartition, tuple[int, int, int]]:
        """Each input's offset and clock at the slowest shard, and the offsets it has lost."""
        known = [
            {(topic, partition): rest for topic, partition, *rest in each.sources} if each else {}
            for each in self.shards or [None]
        ]
        found = {}
        for partition in self.ends:
            offsets, clocks, lost = zip(
                *(each.get(partition, (0, 0, 0)) for each in known), strict=True
            )
            found[partition] = min(offsets), min(clocks), max(lost)
        return found

    def lag(self) -> int:
        return sum(
            max(0, self.ends[each] - max(offset, self.beginnings[each]))
            for each, (offset, _, _) in self.progress().items()
        )


class Observer:
    """Takes readings of a running system. It only reads, and may raise RepstreamError."""

    def __init__(self, cluster: Cluster, client: redis.asyncio.Redis) -> None:
        self._cluster, self._client, self._settings = cluster, client, cluster.settings

    async def read(self) -> Reading:
        cluster = self._cluster
        generation, existing = await generations.current(cluster), await cluster.topics()
        names = [name for name in topics.inputs(self._settings) if name in existing]
        partitions = partitions_of(await cluster.widths(names)) if names else []
        shards = await self._shards(generation)  # before the ends, which they must not pass
        ends = await cluster.ends(partitions) if partitions else {}
        beginnings = await cluster.beginnings(partitions) if partitions else {}
        return Reading(generation, shards, ends, beginnings, time.time_ns() // 1000)

    async def wait(
        self, patience_s: float, report: Callable[[float, float], None] = lambda *_: None
    ) -> None:
        """Return once all that is published now is in Redis, as far as the clocks allow.

        Raises RepstreamError after `patience_s` with no progress.
        """
        first = await self.read()
        mark, moved_at = None, time.monotonic()
        while True:
            reading = await self.read()
            offsets = {each: at[0] for each, at in reading.progress().items()}
            unread = sum(max(0, end - offsets.get(each, 0)) for each, end in first.ends.items())
            report(max(0, first.lag() - unread), first.lag())
            if reading.is_whole and not unread and await self._settles(reading):
                return
            now = offsets, [(each.closed, each.written) for each in reading.reports]
            if now != mark:
                mark, moved_at = now, time.monotonic()
            if time.monotonic() - moved_at > patience_s:
                cause = next(iter(problems(reading)), "is a worker running?")
                raise RepstreamError(f"no progress for {patience_s:g} s; {cause}")
            await asyncio.sleep(_POLL_S)

    async def _settles(self, reading: Reading) -> bool:
        generation = reading.generation
        assert generation is not None
        tick = max(each.sealed for each in reading.reports)
        if any(each.follows_wall for each in reading.reports):
            due_us = reading.now_us - reading.duration_us("grace")
            tick = max(tick, due_us // reading.duration_us("tick") - 1)
        routed = partitions_of({generation.routed: generation.shards})
        deadline = time.monotonic() + 5.0
        # Twice: before a shard reports, it sends the others standings for their open ratings.
        for _ in range(2):
            if generation.routed not in await self._cluster.topics():
                return False
            ends = await self._cluster.ends(routed)
            while not all(
                each and each.written and each.written[0] >= ends[at] and each.written[1] >= tick
                for at, each in zip(routed, await self._shards(generation), strict=True)
            ):
                if time.monotonic() > deadline:
                    return False
                await asyncio.sleep(_POLL_S / 2)
        return True

    async def _shards(self, generation: Generation | None) -> list[ShardStatus | None]:
        keys = RedisKeys(self._settings.prefix)
        names = [keys.shard(number) for number in range(generation.shards if generation else 1)]
        with talking_to_redis(self._settings):
            found = [ShardStatus.parse(each) for each in await self._client.mget(names)]
        if generation is None:
            return []
        return [each if each and each.epoch == generation.epoch else None for each in found]


def summary(reading: Reading) -> dict[str, Any]:
    reports = reading.reports
    closed = min((each.closed for each in reports), default=-1) if reading.is_whole else -1
    return {
        "lag": reading.lag(),
        "closed": format_time((closed + 1) * reading.duration_us("tick")) if closed >= 0 else None,
        "provisional": any(each.news > each.closed for each in reports),
        "sellers": sum(each.sellers for each in reports),
        "waiting": sum(each.waiting for each in reports),
        "rejected": dict(
            sorted(sum((Counter(each.rejected) for each in reports), Counter()).items())
        ),
        "held_back_by": _holding(reading, closed),
        "problems": problems(reading),
    }


def problems(reading: Reading) -> list[str]:
    if reading.generation is None:
        return ["no worker has run under this prefix yet"]
    found = []
    if missing := [str(number) for number, each in enumerate(reading.shards) if each is None]:
        found.append(f"no worker has reported to Redis for shard {', '.join(missing)}")
    silent = [
        str(number)
        for number, each in enumerate(reading.shards)
        if each and reading.now_us - each.updated_us > _SILENT_AFTER_US
    ]
    if silent:
        found.append(f"no worker has reported lately for shard {', '.join(silent)}")
    found += [trouble for each in reading.reports for trouble in each.troubles]
    if any(each.full for each in reading.reports) and reading.lag():
        slowest = min(reading.progress().items(), key=lambda each: each[1][1])[0]
        found.append(
            f"{_name(slowest)} keeps so many events in open ticks that workers read no later ones; "
            "send it a watermark (`publish --watermarks`), or raise buffer_events"
        )
    for each, (offset, _, lost) in reading.progress().items():
        if reading.is_whole and (lost := lost + max(0, reading.beginnings[each] - offset)):
            found.append(
                f"{_name(each)} lost {lost:,} records to retention before they were read; "
                "publish them again"
            )
        if offset > reading.ends[each]:
            found.append(f"{_name(each)} has shrunk or was made anew; run `repstream rebuild`")
    return found


def _holding(reading: Reading, closed: int) -> list[dict[str, Any]]:
    """The partitions whose clocks have not reached the end of the next tick, slowest first."""
    if reading.generation is None:
        return []
    progress, tick_us = reading.progress(), reading.duration_us("tick")
    next_end_us = (closed + 2) * tick_us
    behind = sorted((at[1], each) for each, at in progress.items() if at[1] < next_end_us)
    return [
        {
            "partition": _name(each),
            "clock": format_time(clock_us) if clock_us else None,
            "idle": progress[each][0] >= reading.ends[each],
        }
        for clock_us, each in behind
    ]


def _name(partition: TopicPartition) -> str:
    return f"{partition.topic}[{partition.partition}]"
