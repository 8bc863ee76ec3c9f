"""Clients of the primary that Redis Sentinel names. Each new connection asks the sentinels."""

from typing import Any

import redis
import redis.asyncio
from redis.asyncio.sentinel import SentinelConnectionPool

from repstream.transport.redis.location import Location
from repstream.transport.redis.renewal import RenewingPool

_SENTINEL_PATIENCE_S = 1.0  # the next one is asked after it


class _Pool(RenewingPool, SentinelConnectionPool):
    async def aclose(self) -> None:
        await super().aclose()
        await self.sentinel_manager.aclose()


def connect(location: Location, arguments: dict[str, Any]) -> redis.Redis:
    sentinels: Any = _sentinels(redis.Sentinel, location, arguments)
    client: redis.Redis = sentinels.master_for(location.name, db=location.db, **arguments)
    return client


def connect_async(location: Location, arguments: dict[str, Any]) -> redis.asyncio.Redis:
    sentinels = _sentinels(redis.asyncio.Sentinel, location, arguments)
    client: redis.asyncio.Redis = sentinels.master_for(
        location.name, connection_pool_class=_Pool, db=location.db, **arguments
    )
    return client


def _sentinels(kind: Any, location: Location, arguments: dict[str, Any]) -> Any:
    patience = dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _SENTINEL_PATIENCE_S)
    theirs = arguments | location.sentinel_login | patience
    del theirs["retry"]
    return kind(location.places, sentinel_kwargs=theirs)
