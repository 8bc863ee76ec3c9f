"""Keeps one shard's keys in Redis. Every write goes through the shard's fence."""

import os
import secrets
import socket
import time
from collections.abc import Awaitable, Callable

import numpy as np
import orjson
import redis.asyncio

from repstream.engine.layout import LIVE, NONE
from repstream.engine.queries.report import Report
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Ints
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.cluster import as_cluster
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import FORMAT_VERSION, ShardStatus
from repstream.worker import metrics
from repstream.worker.output.due_sellers import NOBODY, SELLERS_PER_WRITE, DueSellers
from repstream.worker.output.fence import fence_for
from repstream.worker.output.redis_change import KNOWN, Change, ranked
from repstream.worker.state.hosting import HostedShard

_AUDIT_SELLERS = 500
_AUDIT_SELLERS_OF_CLUSTER = 100  # there each key takes a command of its own
_COUNT_EVERY_S = 10.0  # while a large tick goes out, since counting reads every seller
_WORKER = f"{socket.gethostname()}:{os.getpid()}"


class RedisWriter:
    """Writes one shard's scores, and mends what Redis has lost."""

    def __init__(
        self, client: redis.asyncio.Redis, generation: Generation, hosted: HostedShard
    ) -> None:
        self._client, self._generation, self._keys = (
            client,
            generation,
            RedisKeys(generation.prefix),
        )
        self.hosted, self._shard = hosted, hosted.shard
        self._fence = fence_for(client, self._keys, hosted.shard.number, generation.epoch)
        self._audited = _AUDIT_SELLERS_OF_CLUSTER if as_cluster(client) else _AUDIT_SELLERS
        self.fenced = False  # Redis holds something newer than this shard does
        self.needs_sweep = True  # Redis may hold keys of sellers who are gone
        self.needs_search = False  # even of some whom the set of sellers does not name
        # The offset and tick that the scores and alerts topics have, while they lag behind.
        self.held_back_to: tuple[int, int] | None = None
        self.unlisted: list[str] = []
        self.troubles: list[str] = []  # these two are only passed on in the status
        self.full = False
        self.sellers = self.waiting = self._counted = 0  # as of the last write
        self._news = NONE
        self._written: tuple[int, int] | None = None
        self._shown: list[tuple[str, int, int]] = []
        self._showing: list[tuple[str, int, int]] = []  # what is shown once `_changed` is out
        self._writer = ""  # of the last status that this object wrote
        self._tick: int | None = None  # whose public scores are in Redis or due
        self._changed = NOBODY  # sellers who need their hidden key
        self._due = DueSellers()
        self._known = Table(KNOWN)
        self._audit_at = 0
        self._counted_at = 0.0
        self._version = NONE

    @property
    def has_work(self) -> bool:
        return self._version != self.hosted.version or self.is_unfinished or bool(self.unlisted)

    @property
    def is_unfinished(self) -> bool:
        return bool(len(self._changed) or self._due)

    @property
    def shows_last_tick(self) -> bool:
        return self._tick == self._shard.closed

    @property
    def may_sweep(self) -> bool:
        """Only a writer that has passed the fence knows every seller whom Redis should hold."""
        return self.needs_sweep and self._tick is not None and not self.fenced

    @property
    def written_tick(self) -> int:
        return self._written[1] if self._written else NONE

    def start_over(self) -> None:
        """After this, every key is written again."""
        self._tick, self._written, self._version = None, None, NONE
        self._shown, self.needs_sweep, self._known = [], True, Table(KNOWN)

    async def write(
        self, *, scores: bool, new_tick: bool, deliver: Callable[[], Awaitable[None]]
    ) -> None:
        """Write the status and, with `scores`, the next sellers. `new_tick` lets a tick out.

        After an error from Redis, call `start_over`.
        """
        async with self._fence.read() as stored:
            if not self._may_write(stored.system, ShardStatus.parse(stored.status)):
                return
            change = self._next_change(new_tick) if scores else Change(self._keys)
            removed = len(self.unlisted) if scores else 0
            status = self._status()
            if scores:
                await deliver()  # `written` also vouches for the rejections
            ours = self._system()  # rarely written, as every shard watches it
            system = ours if ours != stored.system else None
            if not await self._fence.commit(change, orjson.dumps(status), system):
                self.start_over()
                return
        self._writer = status.writer
        del self.unlisted[:removed]  # only now, so that a failed write leaves them due
        metrics.REDIS_WRITES.inc(len(change.values) // 2)

    async def audit(self) -> None:
        """Look for a few sellers' keys, since a full Redis may evict any of them."""
        shard, keys, count = self._shard, self._keys, self._shard.facts.sellers.size
        if self.has_work or not count:
            return
        report = Report(shard)
        sellers = np.arange(self._audit_at, min(self._audit_at + self._audited, count))
        self._audit_at = (sellers[-1] + 1) % count
        sellers = sellers[report.listed(sellers)]
        published, names = sellers[report.published(sellers)], report.names(sellers)
        in_ranking = report.names(published[ranked(report, shard, published)])
        wanted = [keys.hidden + name for name in names]
        wanted += [keys.public + name for name in report.names(published)]
        if not wanted:
            return
        present = await self._client.exists(*wanted)
        members = await self._client.smismember(keys.sellers, names)
        ranks = await self._client.zmscore(keys.ranking, in_ranking) if in_ranking else []
        if present < len(wanted) or not all(members) or None in ranks:
            self._make_due(sellers)

    def sweep(self, names: list[str]) -> None:
        """Of these ids with keys in Redis, treat as erased this shard's that it does not list."""
        if not names:
            return
        shard = self._shard
        report, keys = Report(shard), shard.secret.keys_of(names)
        ours = np.flatnonzero(keys % self._generation.shards == shard.number)
        users = shard.facts.find_users(keys[ours])
        sellers = np.where(users == NONE, NONE, shard.facts.users.data["seller"][users])
        gone = ours[(sellers == NONE) | ~report.listed(sellers)]
        self.hosted.erased += dict.fromkeys(names[at] for at in gone.tolist())

    def _may_write(self, system: bytes | None, stored: ShardStatus | None) -> bool:
        if stored is None or stored.writer != self._writer:
            self.start_over()
        newer = system is not None and orjson.loads(system)["epoch"] > self._generation.epoch
        self.fenced = newer or (stored is not None and self._status().is_behind(stored))
        return not self.fenced

    def _make_due(self, sellers: Ints) -> None:
        self._due.add(sellers, of=self._shard.facts.sellers.size)
        self._known.grow_to(self._shard.facts.sellers.size)
        self._known.data[sellers] = False, False

    def _next_change(self, new_tick: bool) -> Change:
        hosted, shard, report = self.hosted, self._shard, Report(self._shard)
        change = Change(self._keys, unlisted=list(self.unlisted))
        back = [row for row in map(report.find, change.unlisted) if row is not None]
        self._make_due(np.array(back, np.int64))
        if change.unlisted:  # by name, so any row's note may be wrong now
            self._known.rows["listed"] = False
        if new_tick and not self.shows_last_tick:
            self._tick = shard.closed
            self._due.start_tick()
        if is_fresh := not len(self._changed):
            self._changed = report.take_changed()
            self._showing = [source[:3] for source in self._sources()]
        # News goes first, so that hidden scores keep up while a large tick goes out.
        changed, self._changed = np.split(self._changed, [SELLERS_PER_WRITE])
        due = self._due.take(changed, live=new_tick)
        change.add_hidden(report, np.union1d(changed, due), self._known.data)
        change.add_public(report, shard, due[report.listed(due)], self._known.data)
        if not self.is_unfinished or time.monotonic() - self._counted_at > _COUNT_EVERY_S:
            self._news, self.waiting = report.last_news_tick(), report.waiting()
            self._counted = int(shard.facts.folds.rows["ratings"][:, LIVE].sum())
            self.sellers, self._counted_at = len(report.all_listed()), time.monotonic()
        if not len(self._changed) and (self._shown or not self._due):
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
