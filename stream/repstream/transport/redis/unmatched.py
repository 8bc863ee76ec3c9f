"""Asks the workers which moderation names nothing, and which rating lacks its transaction."""

import asyncio
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import redis.asyncio

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.redis.connections import connect_async
from repstream.transport.redis.questions import QueryClient

_PATIENCE_S = 3.0  # this only adds to an answer, and must not hold it up


async def count_unmatched(client: redis.asyncio.Redis, settings: Settings) -> int | None:
    """None if a shard does not answer."""
    if (answers := await _ask(client, settings, "unmatched", None)) is None:
        return None
    lists = [np.split(keys[1:], [keys[0]]) for keys in (np.frombuffer(e, "<i8") for e in answers)]
    unmatched, matched = (np.concatenate(parts) for parts in zip(*lists, strict=True))
    return len(np.setdiff1d(unmatched, matched))


async def oldest_waiting(client: redis.asyncio.Redis, settings: Settings) -> dict[str, Any] | None:
    """The rating that has waited longest. None if none waits, or a shard does not answer."""
    found = map(orjson.loads, await _ask(client, settings, "waiting", None) or ())
    return min(filter(None, found), key=lambda each: (each["time_us"], each["id"]), default=None)


async def ratings_not_held(
    settings: Settings, ratings: Sequence[str], ratee: str | None
) -> tuple[list[str], dict[str, str]]:
    """Also gives the workers' `history`. Both are empty if a shard does not answer."""
    async with connect_async(settings) as client:
        answers = await _ask(client, settings, "held", {"ratings": ratings, "ratee": ratee})
    found = list(map(orjson.loads, answers or ()))
    held = {name for each in found for name in each["held"]}
    return (
        ([name for name in ratings if name not in held], found[0]["scoring"]) if found else ([], {})
    )


async def _ask(
    client: redis.asyncio.Redis, settings: Settings, name: str, arguments: Any
) -> list[bytes] | None:
    asking = QueryClient(client, settings)
    try:
        return await asyncio.wait_for(asking.ask(name, arguments), _PATIENCE_S)
    except (RepstreamError, TimeoutError):
        return None
    finally:
        await asking.close()
