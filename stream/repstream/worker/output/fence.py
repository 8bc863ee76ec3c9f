"""Carries out a shard's write so that a stale writer cannot spoil Redis, or not for long."""

import contextlib
import secrets
from collections.abc import AsyncIterator
from typing import Any, NamedTuple, cast

import redis.asyncio

from repstream.transport.redis.cluster import ClusterClient, as_cluster, server_of
from repstream.transport.redis.keys import RedisKeys
from repstream.worker.output.redis_change import Change, by_key

_MOST_TAGS = 4096  # enough to meet a node that has even a few dozen slots


class Stored(NamedTuple):
    system: bytes | None
    status: bytes | None


class Fence:
    """On one server: a transaction that fails if the shard's status has changed since `read`."""

    def __init__(self, client: redis.asyncio.Redis, keys: RedisKeys, shard: int) -> None:
        self._client, self._keys, self._status_key = client, keys, keys.shard(shard)
        self._pipe: Any = None

    @contextlib.asynccontextmanager
    async def read(self) -> AsyncIterator[Stored]:
        """`commit` may be called once within."""
        server = await server_of(self._client, self._status_key)
        try:
            async with server.pipeline() as self._pipe:
                yield await self._watch()
        except redis.WatchError as error:
            raise _lost_connection(error) or error from None

    async def commit(self, change: Change, status: bytes, system: bytes | None) -> bool:
        """False if Redis may not be as the writer left it. `system` is None where it stays."""
        commands = change.commands()
        if system:
            commands.append(["SET", self._keys.system, system])
        return await self._transact(commands, status)

    async def _watch(self) -> Stored:
        await self._pipe.watch(self._keys.system, self._status_key)
        return Stored(*await self._pipe.mget(self._keys.system, self._status_key))

    async def _transact(self, commands: list[list[Any]], status: bytes) -> bool:
        self._pipe.multi()
        for command in commands:
            self._pipe.execute_command(*command)
        try:
            await self._pipe.set(self._status_key, status).execute()
        except redis.WatchError as error:
            if _lost_connection(error):
                raise
            return False
        return True


class ClusterFence(Fence):
    """On a cluster only the status is in the transaction, so a stale write can land.

    Each write therefore leaves a mark on every node, before and after its keys. A writer that finds
    another mark than its own writes everything again. That also shows what a failover has lost.
    """

    def __init__(self, cluster: ClusterClient, keys: RedisKeys, shard: int, epoch: int) -> None:
        super().__init__(cast(redis.asyncio.Redis, cluster), keys, shard)
        self._cluster: Any = cluster
        self._shard, self._epoch = shard, str(epoch).encode()
        self._left: dict[int, tuple[bytes, dict[bytes, bytes]]] = {}  # by tag; see `_marks_in`

    async def commit(self, change: Change, status: bytes, system: bytes | None) -> bool:
        tags, pipe = self._tags(), self._cluster.pipeline()
        opening, closing = (secrets.token_hex(8).encode() for _ in range(2))
        self._mark(pipe, tags, opening)
        for command in by_key(change.commands()):
            pipe.execute_command(*command)
        if system:
            pipe.set(self._keys.system, system)
        self._mark(pipe, tags, closing)
        replies = await pipe.execute()
        before, after = (
            self._marks_in(replies, tags),
            self._marks_in(replies[-3 * len(tags) :], tags),
        )
        expected, self._left = self._left, {tag: (closing, after[tag][1]) for tag in tags}
        undisturbed = before == expected and after == {
            tag: (opening, before[tag][1]) for tag in tags
        }
        return undisturbed and await self._transact([], status)

    async def _watch(self) -> Stored:
        await self._pipe.watch(self._status_key)
        status = await self._pipe.get(self._status_key)
        return Stored(await self._cluster.get(self._keys.system), status)

    def _tags(self) -> list[int]:
        """For each primary, the least number whose marks fall on it."""
        found: dict[str, int] = {}
        primaries = len(self._cluster.get_primaries())
        for tag in range(_MOST_TAGS):
            found.setdefault(self._cluster.get_node_from_key(self._keys.marks(tag)).name, tag)
            if len(found) == primaries:
                break
        return list(found.values())

    def _mark(self, pipe: Any, tags: list[int], mark: bytes) -> None:
        for key in map(self._keys.marks, tags):
            pipe.set(f"{key}:{self._shard}", mark, get=True)
            # Another generation splits sellers otherwise, so its writes concern all shards.
            pipe.hincrby(key, self._epoch)
            pipe.hgetall(key)

    def _marks_in(
        self, replies: list[Any], tags: list[int]
    ) -> dict[int, tuple[bytes, dict[bytes, bytes]]]:
        """The shard's previous mark on each node, and how often other generations wrote there."""
        return {
            tag: (mark, {epoch: count for epoch, count in counts.items() if epoch != self._epoch})
            for tag, mark, counts in zip(tags, replies[::3], replies[2::3], strict=False)
        }


def fence_for(client: redis.asyncio.Redis, keys: RedisKeys, shard: int, epoch: int) -> Fence:
    cluster = as_cluster(client)
    return ClusterFence(cluster, keys, shard, epoch) if cluster else Fence(client, keys, shard)


def _lost_connection(error: redis.WatchError) -> BaseException | None:
    """redis-py reports that as a changed key too."""
    return error.__context__ if isinstance(error.__context__, redis.RedisError) else None
