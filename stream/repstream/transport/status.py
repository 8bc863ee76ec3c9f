"""The state of a running system, from Kafka's offsets and the shards' own reports in Redis."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import redis.asyncio
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.events.types import MODERATION
from repstream.times import SECOND, format_time, parse_duration
from repstream.transport.kafka import checks, fast_clocks
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.fast_clocks import PartitionClock
from repstream.transport.kafka.topics import generations, topics
from repstream.transport.kafka.topics.bridges import Overview, overviews
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.next_close import next_close
from repstream.transport.redis.shard_status import SILENT_AFTER_US, ShardStatus
from repstream.transport.redis.unmatched import count_unmatched, oldest_waiting

_POLL_S, _STILL_S = 0.05, 5.0


@dataclass(frozen=True)
class Reading:
    """One look at the system."""

    generation: Generation | None
    shards: list[ShardStatus | None]
    ends: dict[TopicPartition, int]  # of the inputs
    beginnings: dict[TopicPartition, int]
    now_us: int
    faults: list[str] = field(default_factory=list)  # only `Observer.examine` looks for these
    unmatched: int | None = None  # and for this: actions that name nothing
    oldest_wait: dict[str, Any] | None = None  # and this: the rating that has waited longest
    bridges: list[Overview] = field(default_factory=list)  # and these

    @property
    def reports(self) -> list[ShardStatus]:
        return [each for each in self.shards if each]

    @property
    def is_whole(self) -> bool:
        return bool(self.shards) and all(self.shards)

    def is_silent(self, shard: ShardStatus) -> bool:
        return self.now_us - shard.updated_us > SILENT_AFTER_US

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

    def clocks(self) -> dict[TopicPartition, PartitionClock]:
        """As the shard that is furthest knows them."""
        found: dict[TopicPartition, PartitionClock] = {}
        for report in self.reports:
            for source, moves in zip(report.sources, report.clock_moves, strict=False):
                partition, clock = TopicPartition(*source[:2]), PartitionClock(source[3], *moves)
                found[partition] = max(clock, found.get(partition, clock))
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
        generation = await generations.current(cluster)
        partitions = partitions_of(await cluster.widths(topics.inputs(self._settings)))
        shards = await self._shards(generation)  # before the ends, which they must not pass
        ends = await cluster.ends(partitions) if partitions else {}
        beginnings = await cluster.beginnings(partitions) if partitions else {}
        return Reading(generation, shards, ends, beginnings, time.time_ns() // 1000)

    async def examine(self) -> Reading:
        """A reading with a closer look at the topics, which is too dear for a tight loop."""
        reading = await self.read()
        faults = list(map(str, await checks.of_running_system(self._cluster, reading.generation)))
        for partition, clock in _fast_clocks(reading).items():
            grace_us = reading.duration_us("grace")
            faults.append(await fast_clocks.describe(self._cluster, partition, clock, grace_us))
        unmatched = None
        if reading.is_whole:
            has_actions = any(
                end for at, end in reading.ends.items() if at.topic.endswith(MODERATION)
            )
            unmatched = await count_unmatched(self._client, self._settings) if has_actions else 0
        oldest = None
        if reading.is_whole and any(each.waiting for each in reading.reports):
            oldest = await oldest_waiting(self._client, self._settings)
        bridges = await overviews(self._cluster)
        faults += [problem for each in bridges for problem in each["problems"]]
        return replace(
            reading, faults=faults, unmatched=unmatched, oldest_wait=oldest, bridges=bridges
        )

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
                cause = next(iter(problems(await self.examine())), "is a worker running?")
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
        # Twice: before a shard reports, it sends the others standings for their open ratings.
        for _ in range(2):
            if not await self._cluster.describe([generation.routed]):
                return False
            ends = await self._cluster.ends(routed)
            if not await self._writes(generation, [ends[at] for at in routed], tick):
                return False
        return True

    async def _writes(self, generation: Generation, ends: list[int], tick: int) -> bool:
        """False only if the shards stand still, since a busy system may never reach later ends."""
        mark, moved_at = None, time.monotonic()
        while time.monotonic() - moved_at < _STILL_S:
            shards = await self._shards(generation)
            if all(
                each and each.written and each.written[0] >= end and each.written[1] >= tick
                for end, each in zip(ends, shards, strict=True)
            ):
                return True
            if mark != (mark := [each and (each.offset, each.written) for each in shards]):
                moved_at = time.monotonic()
            await asyncio.sleep(_POLL_S / 2)
        return False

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
    scoring = reading.generation.scoring if reading.generation else {}
    return {
        "lag": reading.lag(),
        "closed": format_time((closed + 1) * reading.duration_us("tick")) if closed >= 0 else None,
        **next_close(reading.shards, scoring, reading.now_us),
        "provisional": any(each.news > each.closed for each in reports),
        "sellers": sum(each.sellers for each in reports),
        "waiting": sum(each.waiting for each in reports),
        "unmatched": reading.unmatched,
        "rejected": dict(
            sorted(sum((Counter(each.rejected) for each in reports), Counter()).items())
        ),
        "held_back_by": _holding(reading, closed),
        "pending_erasures": [
            {"shard": number, "waits_for": each.erasure_waits}
            for number, each in enumerate(reading.shards)
            if each and each.erasure_waits
        ],
        "problems": problems(reading),
        "oldest_wait": _oldest_wait(reading),
        "workers": _workers(reading),
        "bridges": reading.bridges,
    }


def problems(reading: Reading) -> list[str]:
    if reading.generation is None:
        return reading.faults or ["no worker has run under this prefix yet"]
    found = list(reading.faults)
    if missing := [str(number) for number, each in enumerate(reading.shards) if each is None]:
        found.append(f"no worker has reported to Redis for shard {', '.join(missing)}")
    silent = [str(at) for at, each in enumerate(reading.shards) if each and reading.is_silent(each)]
    if silent:
        whose = "all" if len(silent) == len(reading.shards) else "their"
        found.append(
            f"no worker has reported lately for shard {', '.join(silent)}, so {whose} scores "
            "stand still; start a worker, or see its log"
        )
    found += dict.fromkeys(trouble for each in reading.reports for trouble in each.troubles)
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


def _oldest_wait(reading: Reading) -> dict[str, Any] | None:
    if reading.oldest_wait is None:
        return None
    rating = dict(reading.oldest_wait)
    time_us = rating.pop("time_us")
    seconds = max(0, reading.now_us - time_us) // SECOND
    return {"seconds": seconds, "time": format_time(time_us), **rating}


def _workers(reading: Reading) -> list[dict[str, Any]]:
    """Those that wrote a shard's last report. One that holds no shard writes none."""
    held: dict[str, dict[int, ShardStatus]] = {}
    for number, each in enumerate(reading.shards):
        if each:
            held.setdefault(each.worker, {})[number] = each
    return [
        {
            "worker": name or None,  # an earlier release does not give it
            "shards": list(shards),
            "reported": format_time(max(each.updated_us for each in shards.values())),
            "silent": all(map(reading.is_silent, shards.values())),
        }
        for name, shards in held.items()
    ]


def _fast_clocks(reading: Reading) -> dict[TopicPartition, PartitionClock]:
    if not reading.is_whole:
        return {}
    clocks, tick_us = reading.clocks(), reading.duration_us("tick")
    fast = fast_clocks.ahead_of_real_time(clocks, reading.now_us, tick_us)
    if not fast and not reading.lag():  # in a backlog, some partitions are simply read first
        closed = min(each.closed for each in reading.reports)
        fast = fast_clocks.ahead_of_the_rest(clocks, closed, tick_us)
    return {each: clocks[each] for each in sorted(fast) if each in reading.ends}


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
