"""Keeps one shard's keys in Redis. Every write is a transaction behind the shard's fence."""

import secrets
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson
import redis
import redis.asyncio

from repstream.compiled import Ints
from repstream.engine.layout import NONE
from repstream.engine.report import Report
from repstream.pipeline import metrics
from repstream.pipeline.cache import RedisKeys
from repstream.pipeline.generations import Generation
from repstream.pipeline.hosting import Hosted
from repstream.pipeline.shard_status import FORMAT_VERSION, ShardStatus
from repstream.settings import Settings

SELLERS_PER_WRITE = 5000
_AUDIT_SELLERS = 500
_NOBODY: Ints = np.empty(0, np.int64)


@dataclass
class _Change:
    values: list[Any] = field(default_factory=list)  # keys and values in turn
    ranks: list[Any] = field(default_factory=list)  # scores and ids in turn
    listed: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)
    unpublished: list[str] = field(default_factory=list)
    unranked: list[str] = field(default_factory=list)


class RedisWriter:
    def __init__(
        self,
        client: redis.asyncio.Redis,
        settings: Settings,
        generation: Generation,
        hosted: Hosted,
    ) -> None:
        self._client, self._settings, self._generation = client, settings, generation
        self._keys = RedisKeys(settings.prefix)
        self.hosted = hosted
        self.fenced = False  # Redis holds something newer than this shard does
        self.needs_sweep = True  # Redis may hold keys of sellers who are gone
        self.held_back = False  # the scores topic has yet to get this tick
        self.unlisted: list[str] = []
        self.written: tuple[int, int] | None = None
        self._writer = ""  # of the last status that this object wrote
        self._tick: int | None = None  # whose public scores are in Redis or among `_due`
        self._changed = self._due = _NOBODY  # need their hidden key; need all their keys
        self._audit_at = 0
        self._version = NONE
        self._counts = NONE, 0, 0  # the latest tick with news, sellers, waiting ratings

    @property
    def has_work(self) -> bool:
        moved = self._version != self.hosted.version
        return moved or bool(len(self._changed) or len(self._due) or self.unlisted)

    @property
    def is_unfinished(self) -> bool:
        return bool(len(self._changed) or len(self._due))

    @property
    def shows_last_tick(self) -> bool:
        return self._tick == self.hosted.shard.closed

    def start_over(self) -> None:
        """After this, every key is written again."""
        self._tick, self.written, self._version, self.needs_sweep = None, None, NONE, True

    async def write(
        self, *, scores: bool, new_tick: bool, deliver: Callable[[], Awaitable[None]]
    ) -> None:
        """Write the status and, with `scores`, the next sellers. `new_tick` lets a tick out.

        After an error from Redis, call `start_over`.
        """
        keys = self._keys
        async with self._client.pipeline() as pipe:
            await pipe.watch(keys.system, keys.shard(self.hosted.shard.number))
            system, stored = await pipe.mget(keys.system, keys.shard(self.hosted.shard.number))
            if not self._may_write(system, ShardStatus.parse(stored)):
                return
            change = self._next_change(new_tick) if scores else _Change()
            status = self._status()
            if scores:
                await deliver()  # `written` also vouches for the rejections
            pipe.multi()
            self._queue(pipe, change)
            pipe.set(keys.shard(self.hosted.shard.number), orjson.dumps(status))
            if system != (ours := self._system()):  # rarely, as every shard watches it
                pipe.set(keys.system, ours)
            try:
                await pipe.execute()
            except redis.WatchError:
                self.start_over()
                return
        self._writer = status.writer
        metrics.REDIS_WRITES.inc(len(change.values) // 2)

    async def audit(self) -> None:
        """Look for a few sellers' keys, since a full Redis may evict any of them."""
        if self.has_work or self.written is None or not self.hosted.shard.facts.sellers.size:
            return
        report, keys, count = (
            Report(self.hosted.shard),
            self._keys,
            self.hosted.shard.facts.sellers.size,
        )
        sellers = np.arange(self._audit_at, min(self._audit_at + _AUDIT_SELLERS, count))
        self._audit_at = (sellers[-1] + 1) % count
        sellers = sellers[report.listed(sellers)]
        published = sellers[report.published(sellers)]
        names, ranked = (
            report.names(sellers),
            report.names(published[self._ranked(report, published)]),
        )
        wanted = [keys.hidden + name for name in names]
        wanted += [keys.public + name for name in report.names(published)]
        if not wanted:
            return
        async with self._client.pipeline(transaction=False) as pipe:
            pipe.exists(*wanted).smismember(keys.sellers, names).zmscore(
                keys.ranking, ranked or [""]
            )
            present, members, ranks = await pipe.execute()
        if present < len(wanted) or not all(members) or (ranked and None in ranks):
            self._due, self.written = np.union1d(self._due, sellers), None

    def sweep(self, names: list[str]) -> None:
        """Of these ids with keys in Redis, remove this shard's that it does not list."""
        shard = self.hosted.shard
        report, keys = Report(shard), shard.secret.keys_of(names)
        ours = np.flatnonzero(keys % self._generation.shards == shard.number)
        users = shard.facts.find_users(keys[ours])
        sellers = np.where(users == NONE, NONE, shard.facts.users.data["seller"][users])
        gone = ours[(sellers == NONE) | ~report.listed(sellers)]
        self.unlisted += [names[at] for at in gone.tolist()]

    def _may_write(self, system: bytes | None, stored: ShardStatus | None) -> bool:
        if stored is None or stored.writer != self._writer:
            self.start_over()
        newer = system is not None and orjson.loads(system)["epoch"] > self._generation.epoch
        self.fenced = newer or (stored is not None and self._status().is_behind(stored))
        return not self.fenced

    def _next_change(self, new_tick: bool) -> _Change:
        hosted, report, change = self.hosted, Report(self.hosted.shard), _Change()
        self._changed = np.union1d(self._changed, report.take_changed())
        if new_tick and not self.shows_last_tick:
            self._tick, self._due = hosted.shard.closed, np.arange(hosted.shard.facts.sellers.size)
            self._changed = _NOBODY
        # News goes first, so that hidden scores keep up while a large tick goes out.
        changed, self._changed = np.split(self._changed, [SELLERS_PER_WRITE])
        room = max(SELLERS_PER_WRITE - len(changed), SELLERS_PER_WRITE // 2)
        due, self._due = np.split(self._due, [room])
        change.unlisted, self.unlisted = self.unlisted, []
        if change.unlisted:  # someone erased may have come back since
            back = [row for row in map(report.find, change.unlisted) if row is not None]
            due = np.union1d(due, np.array(back, np.int64))
        self._add_hidden(report, np.union1d(changed, due), change)
        self._add_public(report, due[report.listed(due)], change)
        self._counts = report.last_news_tick(), len(report.all_listed()), report.waiting()
        unsettled = self.is_unfinished or self.needs_sweep or self.held_back or hosted.erased
        if self.shows_last_tick and not unsettled:
            self.written, self._version = (hosted.offset, hosted.shard.closed), hosted.version
        return change

    def _add_hidden(self, report: Report, sellers: Ints, change: _Change) -> None:
        listed = report.listed(sellers)
        change.unlisted += filter(None, report.names(sellers[~listed]))
        records = report.hidden(sellers[listed])
        change.listed = [record["seller"] for record in records]
        change.values += _in_turn(self._keys.hidden, change.listed, records)

    def _add_public(self, report: Report, sellers: Ints, change: _Change) -> None:
        published = report.published(sellers)
        change.unpublished = report.names(sellers[~published])
        records = report.public(sellers[published])
        names = [record["seller"] for record in records]
        change.values += _in_turn(self._keys.public, names, records)
        for record, ranked in zip(records, self._ranked(report, sellers[published]), strict=True):
            if ranked:
                change.ranks += record["score"], record["seller"]
            else:
                change.unranked.append(record["seller"])

    def _ranked(self, report: Report, sellers: Ints) -> list[bool]:
        scored = ~np.isnan(self.hosted.shard.facts.sellers.data["public"][sellers])
        return list(
            (scored & (report.public_ratings(sellers) >= self._settings.ranking_minimum)).tolist()
        )

    def _queue(self, pipe: Any, change: _Change) -> None:
        keys, private = self._keys, change.unlisted + change.unpublished
        gone = [keys.hidden + name for name in change.unlisted]
        commands = (
            (["DEL"], gone + [keys.public + name for name in private]),
            (["SREM", keys.sellers], change.unlisted),
            (["ZREM", keys.ranking], private + change.unranked),
            (["MSET"], change.values),
            (["SADD", keys.sellers], change.listed),
            (["ZADD", keys.ranking], change.ranks),
        )
        for head, arguments in commands:
            if arguments:
                pipe.execute_command(*head, *arguments)

    def _system(self) -> bytes:
        generation = self._generation
        about = {
            "version": FORMAT_VERSION,
            "epoch": generation.epoch,
            "scoring": generation.scoring,
        }
        return orjson.dumps(about)

    def _status(self) -> ShardStatus:
        shard, (news, sellers, waiting) = self.hosted.shard, self._counts
        return ShardStatus(
            epoch=self._generation.epoch,
            writer=secrets.token_hex(8),
            offset=self.hosted.offset,
            closed=shard.closed,
            sealed=shard.clock.sealed,
            news=news,
            written=self.written,
            sellers=sellers,
            waiting=waiting,
            rejected=dict(shard.rejected),
            sources=[
                (source.name, source.partition or 0, at.offset, at.clock_us, at.lost)
                for source, at in shard.clock.sources.items()
            ],
            follows_wall=shard.clock.live and self._settings.clock == "wall",
            updated_us=time.time_ns() // 1000,
        )

    def counts(self) -> tuple[int, int]:
        """Sellers and waiting ratings, as of the last write."""
        return self._counts[1:]


def _in_turn(key_start: str, names: list[str], records: list[dict[str, Any]]) -> list[Any]:
    pairs: list[Any] = [None] * (2 * len(names))
    pairs[::2], pairs[1::2] = map(key_start.__add__, names), map(orjson.dumps, records)
    return pairs
