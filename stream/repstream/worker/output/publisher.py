"""Decides when each shard's scores go out to Redis and the topics."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import redis.asyncio

from repstream.engine.layout import NONE
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import ERRORS
from repstream.transport.redis.keys import RedisKeys
from repstream.worker.output import kinds, sweeps
from repstream.worker.output.alert_sender import AlertSender, AlertTopic
from repstream.worker.output.erasures import DecisionEraser
from repstream.worker.output.redis_writer import RedisWriter
from repstream.worker.output.topic_sender import Outbox, ScoreSender
from repstream.worker.output.troubles import AUDIT, SEARCH, SWEEP, WRITE, Troubles
from repstream.worker.output.turns import BacklogPace
from repstream.worker.state.hosting import HostedShard, ShardHost

_LEAST_PAUSE_S, _LONGEST_PAUSE_S = 0.03, 0.15
_PAUSE_PER_SHARD_S = 0.002  # a round looks at every shard, even if none has news
_HEARTBEAT_S = 1.0
_SHARDS_AT_ONCE = 4  # so that one shard's write is built while Redis carries out another's


@dataclass
class _Outputs:
    redis: RedisWriter
    outbox: Outbox
    topic: ScoreSender
    alerts: AlertSender
    backlog: BacklogPace
    status_at: float = -math.inf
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
        self._keys = RedisKeys(settings.prefix)
        self._outputs: dict[int, _Outputs] = {}
        self._alert_topic = AlertTopic(producer, settings)
        self._decisions = DecisionEraser(settings)
        self._families = kinds.families(self._keys, settings)
        self.keyed_topics: list[str] = []  # those that exist
        self.full = False  # for the status: later ticks stay unread
        self._troubles = Troubles(settings)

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
                        self._host.share_items(hosted)  # from all first, so each is written once
                more = any(await asyncio.gather(*map(publish, self._host.shards.values())))
                more |= await self._sweep()
            if more:
                await asyncio.sleep(0)
            else:
                await self._rest(time.thread_time() - started)

    async def search(self) -> None:
        """Follow up each sweep with a slower one, which no write waits for."""
        writers = {at: each.redis for at, each in self._outputs.items() if each.redis.needs_search}
        find = partial(self._find_strays, writers.values())
        if writers and not await self._troubles.attempt(writers, SEARCH, find):
            for writer in writers.values():
                writer.needs_search = True

    async def _rest(self, worked_s: float) -> None:
        """While events flow, leave them as much time as the round took."""
        before = self._host.changes
        least_s = max(_LEAST_PAUSE_S, _PAUSE_PER_SHARD_S * len(self._host.shards))
        await asyncio.sleep(least_s := min(least_s, _LONGEST_PAUSE_S))
        if self._host.changes != before:
            await asyncio.sleep(min(worked_s, _LONGEST_PAUSE_S) - least_s)

    async def remove_erased(self, hosted: HostedShard) -> None:
        """Must come before a checkpoint: after it, nothing knows these names any more."""
        await self._unlist_erased(hosted)
        if not (outputs := self._outputs_of(hosted)).redis.fenced:
            await outputs.alerts.flush()

    async def _unlist_erased(self, hosted: HostedShard) -> None:
        outputs = self._outputs_of(hosted)
        names, hosted.erased = hosted.erased, []
        outputs.redis.remove_sellers(names)
        await outputs.outbox.send()

    def showing_erased(self, hosted: HostedShard) -> list[str]:
        """The outputs that may still name an erased user."""
        outputs = self._outputs_of(hosted)
        places = {
            "Redis": hosted.erased or outputs.redis.has_removals or outputs.redis.needs_sweep,
            "the alerts topic": outputs.alerts in self._alert_topic.waiting,
            "the decisions topic": self._decisions.is_pending(hosted.shard),
        }
        return [place for place, waits in places.items() if waits]

    def counts(self, hosted: HostedShard) -> tuple[int, int]:
        """Sellers and waiting ratings, as of the last write."""
        writer = self._outputs_of(hosted).redis
        return writer.sellers, writer.waiting

    def is_mid_tick(self, hosted: HostedShard) -> bool:
        """Whether a tick has yet to close, or to reach Redis."""
        writer = self._outputs_of(hosted).redis
        return writer.written_tick < hosted.shard.clock.sealed and not writer.fenced

    def waits(self, is_current: Callable[[HostedShard], bool]) -> dict[str, Hashable]:
        """Why each shard's scores are not arriving, as `Health` takes it."""
        waits: dict[str, Hashable] = {}
        for number, outputs in self._outputs.items():
            waits |= dict.fromkeys(self._troubles.of(number), 0)
            if outputs.redis.fenced:
                hosted = outputs.redis.hosted
                reason = f"Redis holds a later write for shard {number}, by another worker or state"
                # Only catching up with that write is progress.
                waits[reason] = None if is_current(hosted) else hosted.version
        return waits

    def note_rebalance(self) -> None:
        self._outputs = {
            number: outputs
            for number, outputs in self._outputs.items()
            if self._host.shards.get(number) is outputs.redis.hosted
        }
        self._troubles.keep_only(self._host.shards)
        # A worker that has woken from a freeze may have sent outdated records before it rejoined.
        for outputs in self._outputs.values() if topics.changes(self._settings) else ():
            for roster in outputs.redis.rosters.values():
                roster.announce_again()

    def _outputs_of(self, hosted: HostedShard) -> _Outputs:
        outputs = self._outputs.get(hosted.shard.number)
        if outputs is None or outputs.redis.hosted is not hosted:
            width = self._generation.scores_width
            outbox = Outbox(self._producer, self._settings, width, self.keyed_topics)
            share_items = partial(self._host.share_items, hosted)
            outputs = self._outputs[hosted.shard.number] = _Outputs(
                RedisWriter(self._client, self._generation, hosted, outbox, share_items),
                outbox,
                ScoreSender(outbox, hosted.shard),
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
        if now - outputs.status_at > self._settings.session_timeout_us / SECOND / 2:
            # At the start, or after a freeze, a status write shows whether this worker is stale.
            await self._write(outputs, False, new_tick)
            now = outputs.status_at = time.monotonic()
        trusted = not writer.fenced
        if trusted and (topic.is_under_way or (new_tick and topic.has_work)):
            await topic.step()
        if trusted:
            await outputs.alerts.step(look=new_tick, current=current)
            self._decisions.step(hosted.shard)
        scores = (current or backlog.hidden_is_due(now) or writer.is_unfinished) and writer.has_work
        if not writer.is_unfinished or current:
            backlog.began_pass(now)
        scores = scores or (new_tick and not writer.shows_last_tick)
        status = now - outputs.status_at > _HEARTBEAT_S
        if failing := self._is_failing(hosted):  # the other shards need not wait with it
            scores = status
        if scores or status or (writer.troubles and not self._troubles.of(hosted.shard.number)):
            await self._write(outputs, scores, new_tick)
            failing = self._is_failing(hosted)
            outputs.status_at = time.monotonic() if failing else now
        if current:
            backlog.caught_up(time.monotonic())
        elif scores:
            backlog.wrote(time.monotonic())
        return not writer.fenced and ((writer.is_unfinished and not failing) or topic.is_under_way)

    def _is_failing(self, hosted: HostedShard) -> bool:
        return (hosted.shard.number, WRITE) in self._troubles

    async def _write(self, outputs: _Outputs, scores: bool, new_tick: bool) -> None:
        writer, troubles, number = outputs.redis, self._troubles, outputs.redis.hosted.shard.number
        writer.held_back_to = outputs.topics_lag_at()
        writer.troubles, writer.full = troubles.of(number), self.full
        write = partial(writer.write, new_tick=new_tick, deliver=self._host.deliver)
        if not await troubles.attempt([number], WRITE, partial(write, scores=scores)):
            if troubles.was_refused(number, WRITE):  # Redis may still take the news of it
                writer.troubles = troubles.of(number)
                with contextlib.suppress(*ERRORS):
                    await write(scores=False)
        elif time.monotonic() - outputs.audit_at > _HEARTBEAT_S:
            outputs.audit_at = time.monotonic()
            await troubles.attempt([number], AUDIT, writer.audit)

    async def _sweep(self) -> bool:
        """True if it swept, which the status has yet to say."""
        writers = {
            number: outputs.redis
            for number, outputs in self._outputs.items()
            if outputs.redis.may_sweep and not self._troubles.must_wait(number, SWEEP)
        }
        find = partial(self._find_gone, writers.values())
        return bool(writers) and await self._troubles.attempt(writers, SWEEP, find)

    async def _find_gone(self, writers: Collection[RedisWriter]) -> None:
        """One pass over Redis serves all shards here."""
        async for found in sweeps.listed(self._client, self._keys, self._families):
            _hand_out(writers, *found)
        for writer in writers:
            writer.needs_sweep, writer.needs_search = False, True

    async def _find_strays(self, writers: Collection[RedisWriter]) -> None:
        for writer in writers:
            writer.needs_search = False
        async for found in sweeps.anywhere(self._client, self._keys, self._families):
            # One that has started over may be a stale one.
            _hand_out([each for each in writers if not each.needs_sweep], *found)


def _hand_out(writers: Collection[RedisWriter], members: str, key: str, names: list[str]) -> None:
    homes = None
    for writer in writers:
        shard = writer.hosted.shard
        homes = shard.secret.keys_of(names) % shard.settings.shards if homes is None else homes
        if theirs := [names[at] for at in np.flatnonzero(homes == shard.number).tolist()]:
            writer.rosters[members].sweep(key, theirs)
