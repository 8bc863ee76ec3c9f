"""Connections that last a few seconds, so that a failover behind one address is followed.

An open connection stays on the old primary, which may go on answering reads, or even writes. A
reader's ACL allows no command that would tell. Only a new connection finds where the address leads.
"""

import time
from typing import Any

import redis.asyncio

LIFETIME_S = 4.0


def is_due(connection: Any) -> bool:
    return not connection.is_connected or time.monotonic() - connection.opened_at > LIFETIME_S


class RenewingPool(redis.asyncio.ConnectionPool):
    """Opens a connection anew when it is taken from the pool after its lifetime."""

    async def ensure_connection(self, connection: Any) -> None:
        if is_due(connection):
            await connection.disconnect(nowait=True)
            connection.opened_at = time.monotonic()
        await super().ensure_connection(connection)
