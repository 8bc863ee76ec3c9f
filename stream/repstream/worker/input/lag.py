"""Polls how far the topics reach, so that a worker knows its lag and notices a rebuild."""

import asyncio
import time
from collections import deque

from aiokafka import TopicPartition

from repstream.engine.routing.clock import Clock
from repstream.errors import RepstreamError
from repstream.events.records import Source
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import control, generations, topics
from repstream.transport.kafka.topics.generations import Generation
from repstream.worker.state.hosting import HostedShard

_POLL_S = 0.25
_WIDTHS_EVERY_S = 2.0
# Well above the lag of a busy moment: writes pause in a backlog, which would double that lag.
_CURRENT_WITHIN_S = 3.0


class LagMonitor:
    """The latest known ends of the topics, and the control topic's newest generation."""

    def __init__(self, cluster: Cluster, generation: Generation) -> None:
        self._cluster, self._generation = cluster, generation
        self._control = control.partition(cluster.settings)
        self._recent: deque[tuple[float, dict[TopicPartition, int]]] = deque()
        self._widths_at = 0.0
        self._control_end = 0
        self.widths: dict[str, int] = {}  # of the input topics
        self.ends: dict[TopicPartition, int] = {}  # of those and of the routed topic
        self.newest: Generation | None = None
        self.polls = 0
        self.trouble: str | None = None

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            try:
                await self.poll()
                self.trouble = None
            except RepstreamError as error:
                self.trouble = str(error)

    async def poll(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        # First and apart: a rebuild deletes the routed topic that is asked for below.
        if (end := (await cluster.ends([self._control]))[self._control]) != self._control_end:
            self.newest, self._control_end = await generations.current(cluster), end
        if now - self._widths_at > _WIDTHS_EVERY_S:
            for name, width in (await cluster.widths(topics.inputs(cluster.settings))).items():
                self.widths[name] = max(width, self.widths.get(name, 0))
            self._widths_at = now
        routed = {self._generation.routed: self._generation.shards}
        self.ends = await cluster.ends(partitions_of(self.widths | routed))
        self._recent.append((now, self.ends))
        while now - self._recent[0][0] > _CURRENT_WITHIN_S:
            self._recent.popleft()
        self.polls += 1

    async def beginning(self, partition: TopicPartition) -> int:
        return (await self._cluster.beginnings([partition]))[partition]

    def is_current(self, hosted: HostedShard) -> bool:
        """Has this shard seen all that the inputs and its own log held a moment ago?"""
        ends, own = self._recent[0][1], TopicPartition(self._generation.routed, hosted.shard.number)
        inputs = partitions_of(self.widths)
        return hosted.offset >= ends[own] and all(
            offset_in(hosted.shard.clock, each) >= ends.get(each, 0) for each in inputs
        )


def offset_in(clock: Clock, partition: TopicPartition) -> int:
    progress = clock.sources.get(Source(*partition))
    return progress.offset if progress else 0


def clock_in(clock: Clock, partition: TopicPartition) -> int:
    progress = clock.sources.get(Source(*partition))
    return progress.clock_us if progress else 0
