"""Whether a Redis can do what a worker asks of it. The checks change nothing."""

from typing import Any, NamedTuple

import redis.asyncio
from redis.exceptions import AskError, NoPermissionError, OutOfMemoryError, ReadOnlyError

from repstream.settings import Settings
from repstream.transport.redis.cluster import server_of
from repstream.transport.redis.connections import address, talking_to_redis
from repstream.transport.redis.keys import RedisKeys


class RedisFault(NamedTuple):
    cause: str
    cure: str
    fatal: bool = False  # else a worker can run, and waits for the cure or does without
    spares_scores: bool = False  # only questions fail


async def faults(client: redis.asyncio.Redis, settings: Settings) -> list[RedisFault]:
    """Raises RepstreamError if Redis cannot be reached."""
    keys = RedisKeys(settings.prefix)
    with talking_to_redis(settings):
        refusals = await _refusals(await server_of(client, keys.system), _commands(keys))
        if all(isinstance(error, AskError) for _, error in refusals):
            # A cluster sends keys to other nodes. This raises unless the client follows them.
            await client.mget(keys.system, keys.shard(0))
    found: dict[RedisFault, dict[str, None]] = {}
    for name, error in refusals:
        if not isinstance(error, AskError):
            found.setdefault(_explain(name, error, settings.prefix), {})[name] = None
    place = f"Redis at {address(settings)} "
    return [
        fault._replace(cause=place + fault.cause.replace("%", ", ".join(names)))
        for fault, names in found.items()
    ]


def _commands(keys: RedisKeys) -> list[list[Any]]:
    """One of each that a worker sends. A version would not show what is renamed or denied."""
    return [
        ["GET", keys.system],
        ["MGET", keys.system],
        ["EXISTS", keys.public],
        ["SSCAN", keys.sellers, 0],
        ["SMISMEMBER", keys.sellers, ""],
        ["ZMSCORE", keys.ranking, ""],
        ["SET", keys.system, ""],
        ["MSET", keys.hidden, ""],
        ["MSET", keys.public, ""],
        ["DEL", keys.public],
        ["SADD", keys.sellers, ""],
        ["SREM", keys.sellers, ""],
        ["ZADD", keys.ranking, 0, ""],
        ["ZREM", keys.ranking, ""],
        ["PUBLISH", f"{keys.questions}:", ""],
        ["SUBSCRIBE", keys.questions],
    ]


async def _refusals(
    client: redis.asyncio.Redis, commands: list[list[Any]]
) -> list[tuple[str, redis.ResponseError]]:
    """Redis checks each command as it joins a transaction. This one is never carried out."""
    pool: Any = client.connection_pool
    connection, found = await pool.get_connection(), []
    try:
        for words in (["WATCH", commands[0][1]], ["MULTI"], *commands):
            await connection.send_command(*words)
            try:
                await connection.read_response()
            except redis.ResponseError as error:
                found.append((words[0], error))
                if words[0] == "MULTI":  # the writes would take effect
                    break
    finally:
        await connection.disconnect(nowait=True)
        await pool.release(connection)
    return found


def _explain(name: str, error: redis.ResponseError, prefix: str) -> RedisFault:
    """In the cause, % stands for the commands."""
    fatal = name not in ("PUBLISH", "SUBSCRIBE")
    loss = "" if fatal else ", so `explain` and the console get no answers"
    if "unknown command" in str(error):
        cure = "use Redis 6.2 or later, or Valkey, and rename none of these commands"
        return RedisFault(f"does not know %{loss}", cure, fatal, not fatal)
    if isinstance(error, NoPermissionError):
        needs = f"~{prefix}:* &{prefix}:hidden:questions* +@read +@write +@transaction +@pubsub"
        return RedisFault(
            f"denies this user %{loss}", f"give a worker's user {needs}", fatal, not fatal
        )
    if isinstance(error, ReadOnlyError):
        return RedisFault("is a replica, and takes no writes", "give the primary's address")
    if isinstance(error, OutOfMemoryError):
        return RedisFault("is full, and takes no writes", "raise its maxmemory")
    return RedisFault(f"refuses %: {str(error).replace('%', '')[:200]}", "see Redis's log")
