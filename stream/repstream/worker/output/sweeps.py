"""Finds the ids that Redis holds, so that those which no shard lists can be removed."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

import redis.asyncio
from redis.exceptions import NoPermissionError

from repstream.transport.redis.keys import RedisKeys
from repstream.worker.output.kinds import Family

Found = AsyncIterator[tuple[str, str, list[str]]]  # a family's `members`, a key, and some ids

_PER_READ = 5000


async def listed(client: redis.asyncio.Redis, keys: RedisKeys, families: list[Family]) -> Found:
    """Those in the domains' sorted sets, and in the sets of ids."""
    async for page in _pages(client.sscan_iter(keys.sorted_sets, count=_PER_READ)):
        async for found in _ranked(client, families, page):
            yield found
    for members in (family.members for family in families):
        async for names in _pages(client.sscan_iter(members, count=_PER_READ)):
            yield members, members, names


async def anywhere(client: redis.asyncio.Redis, keys: RedisKeys, families: list[Family]) -> Found:
    """Those in any key, since keys outlast the sets that list them if Redis evicts those.

    This reads every key's name, so in a Redis that others share it can take minutes.
    """
    with contextlib.suppress(NoPermissionError):  # the sets must do, as they nearly always do
        async for page in _pages(client.scan_iter(keys.any_key, count=_PER_READ)):
            async for found in _ranked(client, families, page):
                yield found
            for family in families:
                for start in (kind.start for kind in family.kinds):
                    if names := [key[len(start) :] for key in page if key.startswith(start)]:
                        yield family.members, start, names


async def _ranked(client: redis.asyncio.Redis, families: list[Family], keys: list[str]) -> Found:
    for family in families:
        for kind in (kind for kind in family.kinds if kind.sorted_set):
            for key in filter(kind.sorts_in, keys):
                scanned = (name async for name, _ in client.zscan_iter(key, count=_PER_READ))
                async for names in _pages(scanned):
                    yield family.members, key, names


async def _pages(scanned: AsyncIterator[Any]) -> AsyncIterator[list[str]]:
    page = []
    async for each in scanned:
        page.append(each.decode(errors="replace"))
        if len(page) == _PER_READ:
            yield page
            page = []
    if page:
        yield page
