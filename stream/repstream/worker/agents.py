"""One worker: the Faust app with its two agents, and the tasks that run beside them."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Mapping
from typing import Any

import numpy as np
import redis.asyncio
from aiokafka import TopicPartition

from repstream.engine.queries.waiting import waiting_since
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.native.cores import side_by_side
from repstream.settings import Settings
from repstream.times import HOUR, SECOND
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import score_keys, topics
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.worker import answers, heap, metrics
from repstream.worker.faust_internals import App
from repstream.worker.health import Health
from repstream.worker.input.intake import Intake
from repstream.worker.input.lag import LagMonitor
from repstream.worker.input.offsets import OffsetTracker
from repstream.worker.input.overflow import Overflow
from repstream.worker.input.topic_watch import TopicWatch
from repstream.worker.input.wall_clock import WallClock
from repstream.worker.output.erasures import ItemWatch
from repstream.worker.output.publisher import Publisher
from repstream.worker.state.checkpoints import Checkpoints
from repstream.worker.state.hosting import HostedShard, ShardHost
from repstream.worker.state.relay import Relay

_Step = Callable[[list[Fetch]], Coroutine[Any, Any, None]]
_RELEASE_EVERY_S = 60.0
_REST_PER_WORK = 200  # finding the waiting ratings reads every open one

_log = logging.getLogger(__name__)


class Worker:
    """Joins one generation's consumer group, and works on the partitions that it is given."""

    def __init__(
        self,
        settings: Settings,
        generation: Generation,
        health: Health,
        servers: tuple[Cluster, ConfirmingProducer, redis.asyncio.Redis],
        least_members: int = 1,
    ) -> None:
        """The group hands out no partitions while it has fewer than `least_members`."""
        self._settings, self._generation, self._health = settings, generation, health
        self._cluster, self._producer, self._redis = servers
        self.publishing = True  # a rebuild keeps quiet until it has caught up
        self.lag_monitor = LagMonitor(self._cluster, generation)
        self._relay = Relay(self._redis, settings, generation)
        self.host = ShardHost(settings, generation.routed, self._producer, self._relay.offer)
        self._intake = Intake(settings, generation.routed, self._producer)
        self._publisher = Publisher(self._redis, self._producer, self.host, settings, generation)
        self._item_watch = ItemWatch(self._cluster, self._redis, self.host, generation.epoch)
        self._wall_clock = WallClock(settings, self._producer, self._fail)
        self._overflow = Overflow(settings, self._redis, generation.epoch)
        self._app = app = App(settings, generation, self, least_members)
        self._least_members = least_members
        self._topic_watch = TopicWatch(self._cluster, generation)
        self._checkpoints = Checkpoints(app, self._cluster, settings, generation)
        self._offsets = OffsetTracker(app, self._intake, self.host, self.lag_monitor)
        self._saving = asyncio.Lock()
        self._assigned = False
        self._changes, self._released_at = 0, time.monotonic()
        self._waits_due_at = 0.0
        self._tasks: list[asyncio.Task[None]] = []
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._agent("intake", topics.inputs(settings), self._route)
        self._agent("shard", [generation.routed], self._fold)

    async def start(self) -> None:
        """From here on, `failure` gets the first exception of any part."""
        generation, settings = self._generation, self._settings
        self._publisher.keyed_topics = await score_keys.writable(self._cluster, generation)
        await self.lag_monitor.poll()
        self._intake.widths = self.lag_monitor.widths
        metrics.TICK_SECONDS.set(settings.tick_us / SECOND)
        for work in (
            self._app.start(),
            self.host.run(),
            self._relay.send(),
            self._relay.receive(self.host.take_relayed),
            self.lag_monitor.run(),
            self._publisher.run(lambda: self.is_working and self.publishing, self.is_current),
            answers.serve(self._redis, settings, generation.epoch, self._answering),
            _every(0.1, self._review),
            _every(0.5, self._measure),
            _every(0.25, self._tend_partitions),
            _every(0.25, self._save_due),
            _every(0.25, self._follow_overflow),
            _every(1.0, self._publisher.search),
            _every(0.5, self._item_watch.look),
            _every(1.0, self._offsets.commit),
            _every(1.0, self._release_memory),
            _every(2.0, lambda: self._topic_watch.look(is_current=self.publishing)),
            _every(2.0, self._tidy_logs),
        ):
            self._tasks.append(asyncio.create_task(self._guarded(work)))

    async def stop(self) -> None:
        """Best effort: nothing is lost if it is cut short."""
        self.publishing = False
        await self._offsets.commit()
        for task in self._tasks[1:]:
            task.cancel()
        await self._app.leave_group()

    @property
    def is_working(self) -> bool:
        return self._assigned and not self._app.rebalancing

    @property
    def round(self) -> int:
        """The consumer group's own count of its rebalances, which all its members share."""
        return int(self._app.consumer_generation_id)

    def is_current(self, hosted: HostedShard) -> bool:
        return self.lag_monitor.is_current(hosted)

    async def save(self, hosted: HostedShard) -> None:
        async def deliver() -> None:
            if self.publishing:
                await self._publisher.remove_erased(hosted)
            await self.host.deliver()

        async with self._saving:
            if self.host.shards.get(hosted.shard.number) is hosted:
                await self._checkpoints.save(hosted, deliver)

    def wants(self, partition: TopicPartition) -> bool:
        return partition not in self._intake.pacing.paused

    def positions(self, committed: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
        try:
            self._take_over(committed)
        except Exception as error:
            self._fail(error)
        return self._offsets.positions()

    def _take_over(self, committed: Mapping[TopicPartition, int]) -> None:
        routed, shards = self._generation.routed, self.host.shards
        numbers = sorted(each.partition for each in committed if each.topic == routed)
        for number in shards.keys() - numbers:
            self._checkpoints.release(number)
            del shards[number]
        self._publisher.note_rebalance()
        for hosted in side_by_side(lambda n: self._checkpoints.restore(n, shards.get(n)), numbers):
            shards[hosted.shard.number] = hosted
            hosted.shard.exchange.preview_afresh()
        self._offsets.resume(committed)
        self._assigned = True
        self.host.wake.set()
        for gauge in (metrics.INPUT_LAG, *metrics.OF_SHARDS):
            gauge.clear()
        metrics.REBALANCES.inc()
        inputs = len(self._intake.positions)
        _log.info("working on shards %s and %d input partitions", numbers, inputs)

    def _agent(self, name: str, names: list[str], step: _Step) -> None:
        async def agent(stream: Any) -> None:
            async for fetches in stream:
                # Faust would restart the agent and go on without the fetches.
                await self._guarded(step(fetches))
                if self.failure.done():
                    await asyncio.Event().wait()

        self._app.agent(self._app.whole_topic(*names), name=name)(agent)

    async def _route(self, fetches: list[Fetch]) -> None:
        async def route(fetch: Fetch) -> None:
            if await self._offsets.following_on([fetch]):  # only now, as a rebalance may have come
                await self._intake.take(fetch)

        # Together, or each would wait out the turns that writing to Redis takes.
        await asyncio.gather(*map(route, fetches))
        self._pace()

    async def _fold(self, fetches: list[Fetch]) -> None:
        self.host.take(*await self._offsets.following_on(fetches))

    def _pace(self) -> None:
        # A rebuild must reach the end of the inputs, whatever holds their ticks open.
        if self.publishing and self.host.shards:
            self._overflow.review([hosted.shard for hosted in self.host.shards.values()])
        self._publisher.full = bool(self._overflow.stopped)
        self._offsets.pace()
        self._intake.pacing.paused |= self._overflow.stopped

    async def _follow_overflow(self) -> None:
        if self.is_working and not self.host.shards:
            await self._overflow.follow_others()
        elif self.publishing and 0 in self.host.shards:
            ends = self.lag_monitor.ends
            stopped = {each: ends[each] for each in self._overflow.stopped if each in ends}
            await self._wall_clock.look_ahead(stopped)

    async def _tend_partitions(self) -> None:
        if not self.is_working:
            return
        await self._offsets.unstick()
        if self.publishing and (first := self.host.shards.get(0)):
            now_us = time.time_ns() // 1000
            await self._wall_clock.advance(first.shard.clock, self.lag_monitor.widths, now_us)

    async def _save_due(self) -> None:
        behind = self._is_behind()  # it looks at every shard, and only a wait can change it
        for hosted in list(self.host.shards.values()):
            if self.is_working and self._checkpoints.is_due(hosted, behind=behind):
                await self.save(hosted)
                behind = self._is_behind()

    async def _tidy_logs(self) -> None:
        async with self._saving:
            if self.is_working:
                await self._checkpoints.tidy(list(self.host.shards.values()))

    async def _release_memory(self) -> None:
        """In a quiet second. While events flow it would soon be taken again, so only rarely."""
        quiet, self._changes = self._changes == self.host.changes, self.host.changes
        overdue = time.monotonic() - self._released_at > _RELEASE_EVERY_S
        if overdue or (quiet and not self._checkpoints.busy):
            self._released_at = time.monotonic()
            await asyncio.to_thread(heap.release_freed_memory)

    def _is_behind(self) -> bool:
        shards = self.host.shards.values()
        return not all(map(self.is_current, shards)) or any(
            map(self._publisher.is_mid_tick, shards)
        )

    async def _review(self) -> None:
        if self._app.failure is not None:
            raise RepstreamError(f"the Kafka consumer failed: {self._app.failure!r}")
        self._pace()
        self._health.ready = self.is_working
        self._health.review(self._waits())

    def _waits(self) -> dict[str, Hashable]:
        lag_monitor = self.lag_monitor
        waits: dict[str, Hashable] = {
            f"Kafka at {self._settings.broker} does not answer": lag_monitor.polls
        }
        if lag_monitor.trouble:  # everything else waits for that reason too
            return waits
        if self._producer.busy:
            waits["Kafka does not confirm writes"] = self._producer.confirmed
        if self._checkpoints.busy:
            waits["Kafka does not confirm a checkpoint"] = self._checkpoints.written
        waits |= self._publisher.waits(self.is_current)
        if not self.is_working:
            return waits | {"the group's rebalance does not end": self._app.recovery_mark()}
        if self._least_members > 1 and not (self.host.shards or self._intake.positions):
            waits[f"fewer than {self._least_members} processes of this rebuild run"] = self.round
        for (topic, partition), position in self._offsets.unread().items():
            ahead = position > lag_monitor.ends[TopicPartition(topic, partition)]
            fault = "has shrunk; run `repstream rebuild`" if ahead else "is not being read"
            waits[f"{topic}[{partition}] {fault}"] = position
        for number, hosted in self.host.shards.items():
            if hosted.shard.closed < hosted.shard.clock.sealed:
                waits[f"shard {number} waits for another shard's standings"] = hosted.shard.closed
        return waits

    async def _measure(self) -> None:
        for each, position in self._intake.positions.items():
            metrics.INPUT_LAG.labels(*each).set(
                max(0, self.lag_monitor.ends.get(each, 0) - position)
            )
        now = time.monotonic()
        for number, hosted in self.host.shards.items():
            shard = hosted.shard
            values = (
                (shard.closed + 1) * self._settings.tick_us / SECOND,
                self._publisher.counts(hosted)[0],
                shard.facts.ratings.size,
                self._publisher.counts(hosted)[1],
                shard.rating_queue.size + shard.trade_queue.size,
                sum(each.lost for each in shard.clock.sources.values()),
                hosted.saved_bytes,
            )
            for gauge, value in zip(metrics.BY_SHARD, values, strict=True):
                gauge.labels(number).set(value)
            hosted.erased_in = self._publisher.showing_erased(hosted)
            if not hosted.erasure_waits:
                hosted.settled_at = now
            metrics.ERASURE_PENDING.labels(number).set(now - hosted.settled_at)
        if now >= self._waits_due_at:
            self._measure_waiting_ratings()

    def _measure_waiting_ratings(self) -> None:
        began, now_us = time.thread_time(), time.time_ns() // 1000
        for number, hosted in self.host.shards.items():
            ages_us = np.zeros(0, np.int64)
            if self._settings.metrics_address and self._publisher.counts(hosted)[1]:
                ages_us = now_us - waiting_since(hosted.shard)
            metrics.OLDEST_WAIT.labels(number).set(ages_us.max(initial=0) / SECOND)
            metrics.OVERDUE.labels(number).set(int(np.sum(ages_us > HOUR)))
        self._waits_due_at = time.monotonic() + _REST_PER_WORK * (time.thread_time() - began)

    def _answering(self) -> dict[int, Shard]:
        shards = self.host.shards if self.is_working and self.publishing else {}
        return {number: hosted.shard for number, hosted in shards.items()}

    async def _guarded(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self.failure.done():
            self.failure.set_exception(error)


async def _every(seconds: float, work: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(seconds)
        await work()
