"""Finds what Redis holds of sellers whom no shard lists, so that it is removed like an erasure."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

import redis.asyncio
from redis.exceptions import NoPermissionError

from repstream.transport.redis.keys import RedisKeys

_PER_READ = 5000


async def listed(client: redis.asyncio.Redis, keys: RedisKeys) -> AsyncIterator[list[str]]:
    """The ids in the set of sellers, some at a time."""
    async for members in _pages(partial(client.sscan, keys.sellers)):
        yield _texts(members)


async def anywhere(client: redis.asyncio.Redis, keys: RedisKeys) -> AsyncIterator[list[str]]:
    """The ids in the ranking and in keys, which outlast the set if Redis evicts it.

    This reads every key's name, so in a Redis that others share it can take minutes.
    """
    with contextlib.suppress(NoPermissionError):  # the set must do, as it nearly always does
        async for ranks in _pages(partial(client.zscan, keys.ranking)):
            yield _texts([name for name, _ in ranks])
        starts = keys.public, keys.hidden
        async for names in _pages(partial(client.scan, match=keys.any_seller)):
            texts = _texts(names)
            yield [
                each[len(start) :] for each in texts for start in starts if each.startswith(start)
            ]


async def _pages(scan: Callable[..., Awaitable[Any]]) -> AsyncIterator[list[Any]]:
    cursor = None
    while cursor != 0:
        cursor, found = await scan(cursor=cursor or 0, count=_PER_READ)
        yield found


def _texts(names: list[bytes]) -> list[str]:
    return [name.decode(errors="replace") for name in names]
