"""A subscription to one channel that follows a failover."""

import asyncio
import contextlib
from collections import deque
from typing import Any

import redis.asyncio

from repstream.transport.redis import renewal
from repstream.transport.redis.cluster import server_of

_CONFIRM_PATIENCE_S = 3.0
_LEAVE_PATIENCE_S = 0.5


class Subscription:
    """It subscribes anew before it leaves the old connection, so a message can come twice.

    A call may raise one of `connections.ERRORS`, and can be made again after it.
    """

    def __init__(self, client: redis.asyncio.Redis, channel: str, home: str) -> None:
        """On a cluster all meet on the node of the key `home`, which counts the listeners."""
        self._client, self._channel, self._home = client, channel, home
        self._current: Any = None
        self._received: deque[bytes] = deque()

    async def renew(self) -> None:
        """Returns once Redis has confirmed a subscription that is within its lifetime."""
        if self._current is not None and not renewal.is_due(self._current.connection):
            return
        old, self._current = self._current, None
        try:
            self._current = await self._subscribe()
            if old is not None:
                await self._leave(old)
        finally:
            await _close(old)

    async def next_message(self, patience_s: float) -> bytes | None:
        await self.renew()
        if not self._received:
            self._keep(await self._current.get_message(timeout=patience_s))
        return self._received.popleft() if self._received else None

    async def publish(self, channel: str, message: bytes) -> int:
        """Gives the number of those who heard it."""
        server = await server_of(self._client, self._home)
        return int(await server.publish(channel, message))

    async def close(self) -> None:
        current, self._current = self._current, None
        self._received.clear()
        await _close(current)

    async def _subscribe(self) -> Any:
        fresh = (await server_of(self._client, self._home)).pubsub()
        try:
            await fresh.subscribe(self._channel)
            if await fresh.get_message(timeout=_CONFIRM_PATIENCE_S) is None:
                raise redis.TimeoutError("the subscription was not confirmed")
        except BaseException:
            await _close(fresh)
            raise
        return fresh

    async def _leave(self, old: Any) -> None:
        """Keep what was published before the new subscription began."""
        with contextlib.suppress(redis.RedisError, TimeoutError):
            async with asyncio.timeout(_LEAVE_PATIENCE_S):
                await old.unsubscribe(self._channel)
                while old.subscribed:
                    self._keep(await old.get_message(timeout=_LEAVE_PATIENCE_S))

    def _keep(self, message: Any) -> None:
        if message and message["type"] == "message":
            self._received.append(message["data"])


async def _close(subscription: Any) -> None:
    if subscription is not None:
        with contextlib.suppress(redis.RedisError):
            await subscription.aclose()
