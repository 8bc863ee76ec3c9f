"""Finds what Redis holds of sellers whom no shard lists, so that it is removed like an erasure."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

import redis.asyncio
from redis.exceptions import NoPermissionError

from repstream.transport.redis.keys import RedisKeys

_PER_READ = 5000


async def listed(client: redis.asyncio.Redis, keys: RedisKeys) -> AsyncIterator[list[str]]:
    """The ids in the set of sellers, some at a time."""
    async for members in _pages(client.sscan_iter(keys.sellers, count=_PER_READ)):
        yield _texts(members)


async def anywhere(client: redis.asyncio.Redis, keys: RedisKeys) -> AsyncIterator[list[str]]:
    """The ids in the ranking and in keys, which outlast the set if Redis evicts it.

    This reads every key's name, so in a Redis that others share it can take minutes.
    """
    with contextlib.suppress(NoPermissionError):  # the set must do, as it nearly always does
        async for ranks in _pages(client.zscan_iter(keys.ranking, count=_PER_READ)):
            yield _texts([name for name, _ in ranks])
        starts = keys.public, keys.hidden
        async for names in _pages(client.scan_iter(keys.any_seller, count=_PER_READ)):
            texts = _texts(names)
            yield [
                each[len(start) :] for each in texts for start in starts if each.startswith(start)
            ]


async def _pages(scanned: AsyncIterator[Any]) -> AsyncIterator[list[Any]]:
    page = []
    async for each in scanned:
        page.append(each)
        if len(page) == _PER_READ:
            yield page
            page = []
    yield page


def _texts(names: list[bytes]) -> list[str]:
    return [name.decode(errors="replace") for name in names]
