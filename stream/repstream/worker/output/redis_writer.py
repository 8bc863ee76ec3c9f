"""Keeps one shard's keys in Redis. Every write goes through the shard's fence."""

import os
import secrets
import socket
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import orjson
import redis.asyncio
from redis.exceptions import OutOfMemoryError

from repstream.engine.layout import LIVE, NONE
from repstream.engine.queries.report import Report
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.cluster import as_cluster
from repstream.transport.redis.connections import ERRORS
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import FORMAT_VERSION, ShardStatus
from repstream.worker import metrics
from repstream.worker.output import kinds
from repstream.worker.output.fence import fence_for
from repstream.worker.output.redis_change import Change, Expected, by_key
from repstream.worker.output.roster import Roster
from repstream.worker.output.topic_sender import Outbox
from repstream.worker.state.hosting import HostedShard

_AUDIT_ROWS = 500
_AUDIT_ROWS_OF_CLUSTER = 100  # there each key takes a command of its own
_COUNT_EVERY_S = 10.0  # while a large tick goes out, since counting reads every seller
_WORKER = f"{socket.gethostname()}:{os.getpid()}"


class RedisWriter:
    """Writes one shard's records, and mends what Redis has lost.

    The topics of changes get theirs from here too, so that the fence guards those as well.
    """

    def __init__(
        self,
        client: redis.asyncio.Redis,
        generation: Generation,
        hosted: HostedShard,
        outbox: Outbox,
        share_items: Callable[[], object] = lambda: None,
    ) -> None:
        self._client, self._generation, self._outbox = client, generation, outbox
        self._keys, self._share_items = RedisKeys(generation.prefix), share_items
        families = kinds.families(self._keys, hosted.shard.settings)
        self.rosters = {each.members: Roster(each, hosted.shard, outbox) for each in families}
        self.hosted, self._shard = hosted, hosted.shard
        self._fence = fence_for(client, self._keys, hosted.shard.number, generation.epoch)
        self._audited = _AUDIT_ROWS_OF_CLUSTER if as_cluster(client) else _AUDIT_ROWS
        self.fenced = False  # Redis holds something newer than this shard does
        self.needs_sweep = True  # Redis may hold keys of sellers or items that are gone
        self.needs_search = False  # even of some that its sets do not name
        # The offset and tick that the scores and alerts topics have, while they lag behind.
        self.held_back_to: tuple[int, int] | None = None
        self.troubles: list[str] = []  # these two are only passed on in the status
        self.full = False
        self.sellers = self.waiting = self._counted = 0  # as of the last write
        self._news = NONE
        self._written: tuple[int, int] | None = None
        self._shown: list[tuple[str, int, int]] = []
        self._showing: list[tuple[str, int, int]] = []  # what is shown once the news is out
        self._writer: str | None = ""  # of the last status that it wrote or started over from
        self._tick: int | None = None  # whose public scores are in Redis or due
        self._knows_all = False  # it has taken a tick since Redis last held another's write
        self._counted_at = 0.0
        self._version = NONE

    @property
    def has_work(self) -> bool:
        return self._version != self.hosted.version or self.is_unfinished or self.has_removals

    @property
    def has_removals(self) -> bool:
        return any(each.gone for each in self.rosters.values())

    @property
    def is_unfinished(self) -> bool:
        return any(each.is_unfinished for each in self.rosters.values())

    @property
    def shows_last_tick(self) -> bool:
        return self._tick == self._shard.closed

    @property
    def may_sweep(self) -> bool:
        """Only a writer that has passed the fence knows all that Redis should hold."""
        return self.needs_sweep and self._knows_all and not self.fenced

    @property
    def written_tick(self) -> int:
        return self._written[1] if self._written else NONE

    def start_over(self, *, sweep: bool = True) -> None:
        """After this, every key is written again."""
        self._tick, self._written, self._version, self._shown = None, None, NONE, []
        for roster in self.rosters.values():
            roster.doubt()
        if sweep:
            self.needs_sweep, self._knows_all = True, False

    def remove_sellers(self, names: list[str]) -> None:
        self.rosters[self._keys.sellers].remove(names)

    async def write(
        self, *, scores: bool, new_tick: bool, deliver: Callable[[], Awaitable[None]]
    ) -> None:
        """Write the status and, with `scores`, the next records. `new_tick` lets a tick out.

        After an error from Redis, the next writes are of every key.
        """
        try:
            await self._write(scores, new_tick, deliver)
        except ERRORS as error:
            self.start_over(sweep=not isinstance(error, OutOfMemoryError))
            raise

    async def audit(self) -> None:
        """Look for a few rows' keys, since a full Redis may evict any of them."""
        for roster in self.rosters.values():
            if not self.has_work:
                rows, expected = roster.next_audit(self._audited)
                if len(rows) and not await self._holds(expected):
                    roster.write_again(rows)

    async def _write(
        self, scores: bool, new_tick: bool, deliver: Callable[[], Awaitable[None]]
    ) -> None:
        async with self._fence.read() as stored:
            if not self._may_write(stored.system, ShardStatus.parse(stored.status)):
                return
            change = self._next_change(new_tick) if scores else Change(self._keys)
            removed = {each: len(each.gone) * scores for each in self.rosters.values()}
            status = self._status()
            if scores:
                await self._outbox.send()
                await deliver()  # `written` also vouches for the topics
            ours = self._system()  # rarely written, as every shard watches it
            system = ours if ours != stored.system else None
            try:
                committed = await self._fence.commit(change, orjson.dumps(status), system)
            except OutOfMemoryError:  # an erasure need not wait for room
                await self._send(by_key(change.removals()))
                await self._note_removals(change, removed)
                raise
        if not committed:
            self.start_over()
            return
        self._writer = status.writer
        await self._note_removals(change, removed)
        metrics.REDIS_WRITES.inc(len(change.values) // 2)

    async def _note_removals(self, change: Change, removed: dict[Roster, int]) -> None:
        """Only once they are done, so that a failed write leaves them due."""
        for roster, count in removed.items():
            del roster.gone[:count]
        listing = self._keys.sorted_sets
        if empty := await self._missing(self._keys.of_domains(change.unranked)):
            await self._client.srem(listing, *empty)
            if refilled := {*empty}.difference(await self._missing(empty)):  # by another shard
                await self._client.sadd(listing, *refilled)

    async def _missing(self, keys: list[str]) -> list[str]:
        found = await self._send(["EXISTS", key] for key in keys)
        return [key for key, exists in zip(keys, found, strict=True) if not exists]

    async def _holds(self, expected: Expected) -> bool:
        sets = expected.members | {self._keys.sorted_sets: self._keys.of_domains(expected.ranks)}
        members = await self._send(["SMISMEMBER", key, *ids] for key, ids in sets.items() if ids)
        ranks = await self._send(["ZMSCORE", key, *ids] for key, ids in expected.ranks.items())
        present = await self._client.exists(*expected.keys) if expected.keys else 0
        whole = all(map(all, members)) and not any(None in each for each in ranks)
        return whole and present == len(expected.keys)

    async def _send(self, commands: Iterable[list[Any]]) -> list[Any]:
        pipe, count = self._client.pipeline(transaction=False), 0
        for command in commands:
            pipe.execute_command(*command)
            count += 1
        return list(await pipe.execute()) if count else []

    def _may_write(self, system: bytes | None, stored: ShardStatus | None) -> bool:
        writer = stored.writer if stored else None
        if writer != self._writer:
            self.start_over()
        newer = system is not None and orjson.loads(system)["epoch"] > self._generation.epoch
        self.fenced = newer or (stored is not None and self._status().is_behind(stored))
        self._writer = self._writer if self.fenced else writer
        return not self.fenced

    def _next_change(self, new_tick: bool) -> Change:
        hosted, shard, rosters = self.hosted, self._shard, self.rosters.values()
        self._share_items()  # `written` vouches that their sums are on the way
        change, report = Change(self._keys), Report(shard)
        if new_tick and not self.shows_last_tick:
            self._tick, self._knows_all = shard.closed, True
            for roster in rosters:
                roster.start_tick()
        if is_fresh := not any(len(each.changed) for each in rosters):
            self._showing = [source[:3] for source in self._sources()]
        for roster in rosters:
            roster.add_next(change, live=new_tick, take_news=is_fresh)
        if not self.is_unfinished or time.monotonic() - self._counted_at > _COUNT_EVERY_S:
            self._news, self.waiting = report.last_news_tick(), report.waiting()
            self._counted = int(shard.facts.folds.rows["ratings"][:, LIVE].sum())
            self.sellers, self._counted_at = len(report.all_listed()), time.monotonic()
        has_news = any(len(each.changed) for each in rosters)
        if not has_news and (self._shown or not self.is_unfinished):
            self._shown = self._showing
        unsettled = self.is_unfinished or self.needs_sweep or hosted.erased
        self._version = NONE
        if is_fresh and self.shows_last_tick and not unsettled:
            if self.held_back_to is None:
                self._written, self._version = (hosted.offset, shard.closed), hosted.version
            elif self.held_back_to > (self._written or (NONE, NONE)):
                self._written = self.held_back_to
        return change

    def _system(self) -> bytes:
        epoch, scoring = self._generation.epoch, self._generation.scoring
        return orjson.dumps({"version": FORMAT_VERSION, "epoch": epoch, "scoring": scoring})

    def _sources(self) -> list[tuple[str, int, int, int, int]]:
        return [
            (source.name, source.partition or 0, at.offset, at.clock_us, at.lost)
            for source, at in self._shard.clock.sources.items()
        ]

    def _status(self) -> ShardStatus:
        shard = self._shard
        return ShardStatus(
            epoch=self._generation.epoch,
            writer=secrets.token_hex(8),
            offset=self.hosted.offset,
            closed=shard.closed,
            sealed=shard.clock.sealed,
            news=self._news,
            written=self._written,
            shown=self._shown,
            sellers=self.sellers,
            waiting=self.waiting,
            rejected=dict(shard.rejected),
            sources=self._sources(),
            follows_wall=shard.clock.live and shard.settings.clock == "wall",
            updated_us=time.time_ns() // 1000,
            troubles=[*self.troubles, *filter(None, [self.hosted.trim_trouble])],
            full=self.full,
            erasure_waits=self.hosted.erasure_waits,
            clock_moves=[
                (at.moved_from, at.moved_to, at.late_tick) for at in shard.clock.sources.values()
            ],
            worker=_WORKER,
            counted=self._counted,
        )
