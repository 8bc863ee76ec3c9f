"""Decides when each shard's scores go out to Redis and the scores topic."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

import redis.asyncio

from repstream.engine.layout import NONE
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka import topics
from repstream.transport.kafka.generations import Generation
from repstream.transport.kafka.producer import ConfirmingProducer
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.worker import metrics
from repstream.worker.output.alert_sender import AlertSender, AlertTopic
from repstream.worker.output.backlog import BacklogPace
from repstream.worker.output.redis_writer import RedisWriter
from repstream.worker.output.score_sender import ScoreSender
from repstream.worker.state.hosting import HostedShard, ShardHost

_LEAST_PAUSE_S, _LONGEST_PAUSE_S = 0.03, 0.15
_HEARTBEAT_S = 1.0
_SHARDS_AT_ONCE = 4  # so that one shard's write is built while Redis carries out another's

_log = logging.getLogger(__name__)


@dataclass
class _Outputs:
    redis: RedisWriter
    topic: ScoreSender
    alerts: AlertSender
    backlog: BacklogPace
    status_at: float = 0.0
    audit_at: float = 0.0

    def topics_lag_at(self) -> tuple[int, int] | None:
        """Under a steady flow the warnings are always a little behind."""
        if self.topic.has_work:
            return NONE, NONE
        return self.alerts.sent_to if self.alerts.has_work else None


class Publisher:
    """Runs the writers of every shard that this worker holds."""

    def __init__(
        self,
        client: redis.asyncio.Redis,
        producer: ConfirmingProducer,
        host: ShardHost,
        settings: Settings,
        generation: Generation,
    ) -> None:
        self._client, self._producer, self._host = client, producer, host
        self._settings, self._generation = settings, generation
        self._outputs: dict[int, _Outputs] = {}
        self._alert_topic = AlertTopic(producer, settings)
        self.scores_width = 1
        self.redis_trouble: str | None = None

    async def run(
        self, is_open: Callable[[], bool], is_current: Callable[[HostedShard], bool]
    ) -> None:
        """`is_open` is false while nothing may go out. `is_current` is false in a backlog."""
        turns = asyncio.Semaphore(_SHARDS_AT_ONCE)

        async def publish(hosted: HostedShard) -> bool:
            async with turns:
                ours = is_open() and self._host.shards.get(hosted.shard.number) is hosted
                return ours and await self._publish(hosted, is_current(hosted))

        while True:
            started, more = time.thread_time(), False
            if is_open():
                for hosted in list(self._host.shards.values()):
                    if hosted.shard.closed >= hosted.shard.clock.sealed and is_current(hosted):
                        self._host.preview(hosted)
                more = any(await asyncio.gather(*map(publish, self._host.shards.values())))
                await self._try_redis(self._sweep)
            if self.redis_trouble or more:
                await asyncio.sleep(_HEARTBEAT_S if self.redis_trouble else 0)
            else:
                await self._rest(time.thread_time() - started)

    async def _rest(self, worked_s: float) -> None:
        """While events flow, leave them as much time as the round took."""
        before = self._host.changes
        await asyncio.sleep(_LEAST_PAUSE_S)
        if self._host.changes != before:
            await asyncio.sleep(min(worked_s, _LONGEST_PAUSE_S) - _LEAST_PAUSE_S)

    async def remove_erased(self, hosted: HostedShard) -> None:
        """Must come before a checkpoint: after it, nothing knows these names any more."""
        await self._unlist_erased(hosted)
        if not (outputs := self._outputs_of(hosted)).redis.fenced:
            await outputs.alerts.flush()

    async def _unlist_erased(self, hosted: HostedShard) -> None:
        outputs = self._outputs_of(hosted)
        names, hosted.erased = hosted.erased, []
        outputs.redis.unlisted += names
        await outputs.topic.remove(names)

    def counts(self, hosted: HostedShard) -> tuple[int, int]:
        """Sellers and waiting ratings, as of the last write."""
        writer = self._outputs_of(hosted).redis
        return writer.sellers, writer.waiting

    def is_mid_tick(self, hosted: HostedShard) -> bool:
        """Whether a tick has yet to close, or to reach Redis."""
        writer = self._outputs_of(hosted).redis
        return writer.written_tick < hosted.shard.clock.sealed and not writer.fenced

    def forget_others(self) -> None:
        self._outputs = {
            number: outputs
            for number, outputs in self._outputs.items()
            if self._host.shards.get(number) is outputs.redis.hosted
        }

    def _outputs_of(self, hosted: HostedShard) -> _Outputs:
        outputs = self._outputs.get(hosted.shard.number)
        if outputs is None or outputs.redis.hosted is not hosted:
            scores = topics.topic(self._settings, topics.SCORES)
            outputs = self._outputs[hosted.shard.number] = _Outputs(
                RedisWriter(self._client, self._generation, hosted),
                ScoreSender(self._producer, scores, self.scores_width, hosted),
                AlertSender(self._alert_topic, hosted),
                BacklogPace(time.monotonic()),
            )
        return outputs

    async def _publish(self, hosted: HostedShard, current: bool) -> bool:
        """True if there is more to do at once."""
        outputs, now = self._outputs_of(hosted), time.monotonic()
        writer, topic, backlog = outputs.redis, outputs.topic, outputs.backlog
        current = current and hosted.shard.closed >= hosted.shard.clock.sealed
        new_tick = current or backlog.tick_is_due(now)
        if new_tick:
            backlog.took_tick(now)
        await self._unlist_erased(hosted)
        # The first status write shows whether this worker is a stale one.
        trusted = outputs.status_at and not writer.fenced
        if trusted and (topic.is_under_way or (new_tick and topic.has_work)):
            await topic.step()
        if trusted:
            await outputs.alerts.step(look=new_tick, current=current)
        scores = (current or backlog.hidden_is_due(now) or writer.is_unfinished) and writer.has_work
        if not writer.is_unfinished or current:
            backlog.began_pass(now)
        scores = scores or (new_tick and not writer.shows_last_tick)
        if scores or now - outputs.status_at > _HEARTBEAT_S:
            await self._try_redis(self._write, outputs, scores, new_tick)
            outputs.status_at = now
        if current:
            backlog.caught_up(time.monotonic())
        elif scores:
            backlog.wrote(time.monotonic())
        return not writer.fenced and (writer.is_unfinished or topic.is_under_way)

    async def _write(self, outputs: _Outputs, scores: bool, new_tick: bool) -> None:
        outputs.redis.held_back_to = outputs.topics_lag_at()
        await outputs.redis.write(scores=scores, new_tick=new_tick, deliver=self._host.deliver)
        if self.redis_trouble and scores:
            _log.info("Redis takes writes again")
            self.redis_trouble = None
        if time.monotonic() - outputs.audit_at > _HEARTBEAT_S:
            outputs.audit_at = time.monotonic()
            await outputs.redis.audit()

    async def _sweep(self) -> None:
        """Find keys whose seller is gone. One pass over Redis serves all shards here."""
        writers = {
            number: outputs.redis
            for number, outputs in self._outputs.items()
            if outputs.redis.needs_sweep and outputs.redis.shows_last_tick
        }
        cursor, key = 0, RedisKeys(self._settings.prefix).sellers
        while writers:
            members: Any
            cursor, members = await self._client.sscan(key, cursor, count=5000)
            names = [member.decode(errors="replace") for member in members]
            for writer in writers.values():
                writer.sweep(names)
            if cursor == 0:
                break
        for writer in writers.values():
            writer.needs_sweep = False

    async def _try_redis(self, work: Callable[..., Awaitable[None]], *arguments: object) -> None:
        try:
            with talking_to_redis(self._settings):
                await work(*arguments)
        except RepstreamError as error:
            if not isinstance(error.__context__, redis.RedisError):
                raise
            metrics.REDIS_ERRORS.inc()
            if self.redis_trouble is None:
                _log.warning("%s; scores are kept, and written when it is back", error)
            self.redis_trouble = str(error)
            for outputs in self._outputs.values():
                outputs.redis.start_over()
