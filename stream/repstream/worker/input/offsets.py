"""Where a worker stands in each of its partitions, and how it finds its place again."""

import logging
import time
from collections.abc import Mapping

from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.worker.faust_internals import App
from repstream.worker.input.intake import Intake
from repstream.worker.input.lag import LagMonitor, clock_in, offset_in
from repstream.worker.state.hosting import ShardHost

_STUCK_AFTER_S = 2.0
_REBALANCE_DUE_S = 5.0

_log = logging.getLogger(__name__)


class OffsetTracker:
    """Checks that fetches follow on from each other, seeks back after a hole, and commits."""

    def __init__(self, app: App, intake: Intake, host: ShardHost, lag_monitor: LagMonitor) -> None:
        self._app, self._intake, self._host, self._lag_monitor = app, intake, host, lag_monitor
        self._committed: dict[TopicPartition, int] = {}
        self._holes: dict[TopicPartition, float] = {}  # when each was first seen
        self._stuck: dict[TopicPartition, tuple[int, float]] = {}

    def positions(self) -> dict[TopicPartition, int]:
        shards = self._host.shards.items()
        return self._intake.positions | {self._routed(at): each.offset for at, each in shards}

    def resume(self, committed: Mapping[TopicPartition, int]) -> None:
        """Take up these partitions after a rebalance. A shard's place comes with its state."""
        held = self._intake.positions
        self._committed, self._holes = dict(committed), {}
        self._intake.positions = {
            each: max(offset, held.get(each, 0))
            for each, offset in committed.items()
            if each.topic != self._host.routed
        }

    async def following_on(self, fetches: list[Fetch]) -> list[Fetch]:
        """Without those that must be dropped: not ours, or after a hole."""
        for fetch in fetches:
            if fetch.start > self.positions().get(fetch.partition, fetch.start):
                await self._find_again(fetch.partition)
        positions = self.positions()  # a rebalance may have come meanwhile
        return [each for each in fetches if each.start <= positions.get(each.partition, -1)]

    def unread(self) -> dict[TopicPartition, int]:
        """The positions that should be moving."""
        ends, paused = self._lag_monitor.ends, self._intake.pacing.paused
        return {
            each: position
            for each, position in self.positions().items()
            if ends.get(each, position) != position and each not in paused
        }

    async def unstick(self) -> None:
        """A hole at the very end of a partition has no later fetch to give it away."""
        now, before = time.monotonic(), self._stuck
        self._stuck = {
            each: before[each] if each in before and before[each][0] == at else (at, now)
            for each, at in self.unread().items()
        }
        for partition, (position, since) in self._stuck.items():
            if now - since > _STUCK_AFTER_S:
                self._stuck[partition] = position, now + _STUCK_AFTER_S
                await self._find_again(partition)

    def pace(self) -> None:
        own, unread = self._intake.positions, {}
        clock = next((each.shard.clock for each in self._host.shards.values()), None)
        for each, end in self._lag_monitor.ends.items():
            elsewhere = offset_in(clock, each) if clock else end  # unknown without a shard
            if each.topic != self._host.routed and own.get(each, elsewhere) < end:
                unread[each] = clock_in(clock, each) if clock else 0
        self._intake.pacing.review(unread)

    async def commit(self) -> None:
        """Commit the inputs as far as their batches are confirmed, and each shard's checkpoint."""
        shards = self._host.shards.items()
        saved = {self._routed(number): each.saved_offset for number, each in shards}
        offsets = self._intake.positions | saved
        await self._host.deliver()
        moved = {each: at for each, at in offsets.items() if at > self._committed.get(each, at)}
        if moved and not self._app.rebalancing and await self._app.commit_offsets(moved):
            self._committed.update(moved)

    def _routed(self, number: int) -> TopicPartition:
        return TopicPartition(self._host.routed, number)

    async def _find_again(self, partition: TopicPartition) -> None:
        """Fetches went missing. Either a rebalance dropped them, or the records are gone."""
        try:
            first = await self._lag_monitor.beginning(partition)
        except RepstreamError:
            return  # `unstick` comes back to it
        position = self.positions().get(partition, first)
        if first > position and partition.topic == self._host.routed:
            # After a freeze this is the new owner's trimming, and a rebalance is about to say so.
            noticed = self._holes.setdefault(partition, time.monotonic())
            if time.monotonic() - noticed < _REBALANCE_DUE_S or self._app.rebalancing:
                return
            raise RepstreamError(
                f"shard {partition.partition} is at offset {position}, but its log now starts at "
                f"{first}; start again to load the newer checkpoint, or run `repstream rebuild`"
            )
        if first > position:
            _log.error("%s[%d] lost offsets %d to %d unread", *partition, position, first - 1)
            await self._intake.take(Fetch.of(partition, first, first, []))
        await self._app.seek({partition: max(first, position)})
