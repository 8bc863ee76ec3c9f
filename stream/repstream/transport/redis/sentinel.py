"""Clients of the primary that Redis Sentinel names. Each new connection asks the sentinels."""

import time
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.sentinel import MasterNotFoundError, SentinelConnectionPool

from repstream.transport.redis.location import Location
from repstream.transport.redis.renewal import LIFETIME_S, RenewingPool

_SENTINEL_PATIENCE_S = 1.0  # the next one is asked after it


class _Pool(RenewingPool, SentinelConnectionPool):
    """While no sentinel names a primary, it keeps to the last one, if that still says it is one."""

    _ask_again_at = 0.0

    async def get_master_address(self) -> Any:
        if time.monotonic() < self._ask_again_at and await self._still_leads():
            return self.master_address
        try:
            return await super().get_master_address()  # type: ignore[no-untyped-call]
        except MasterNotFoundError:
            if not await self._still_leads():
                raise
            self._ask_again_at = time.monotonic() + LIFETIME_S  # silent sentinels are slow to ask
            return self.master_address

    async def _still_leads(self) -> bool:
        if self.master_address is None:
            return False
        connection: Any = self.make_connection()  # type: ignore[no-untyped-call]
        try:
            await connection.connect_to(self.master_address)
            await connection.send_command("HELLO", 2)  # unlike ROLE, every ACL allows it
            facts = await connection.read_response()
            return bool(facts[facts.index(b"role") + 1] == b"master")
        except redis.RedisError:
            return False
        finally:
            await connection.disconnect(nowait=True)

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
